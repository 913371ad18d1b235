# `make demo` and `make test` need only cargo, make and a C compiler. MPI=1 builds with the MPI of MPICC.

CARGO ?= cargo
CFLAGS ?= -O2
PREFIX ?= /usr/local
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
STRICT := -std=c11 -Wall -Wextra -Wpedantic -Werror -Iinclude
LIB := $(abspath $(or $(CARGO_TARGET_DIR),target))/release

ifeq ($(shell uname),Darwin)
SHARED := libvoray.dylib
SONAME := libvoray.1.dylib
RELEASED := libvoray.1.$(VERSION).dylib
SYSTEM_LIBS := -lm
else
SHARED := libvoray.so
SONAME := libvoray.so.1
RELEASED := libvoray.so.1.$(VERSION)
SYSTEM_LIBS := -lm -lpthread -ldl
endif

# `make install` alone installs the last build, as sudo seldom has cargo. It builds again if a file is newer or missing,
# or if it is given another MPI.
RECORD := $(LIB)/built.mk
STALE := yes
MPI_LINK :=
ifeq ($(MAKECMDGOALS),install)
-include $(RECORD)
STALE := $(shell find src scripts/rustc.sh build.rs Cargo.* $(LIB)/libvoray.a $(LIB)/$(SHARED) -newer $(RECORD) 2>&1)
MPI_LINK := $(if $(STALE)$(MPI)$(MPICC),,$(BUILT_MPI_LINK))
MPI ?= $(BUILT_MPI)
MPICC ?= $(BUILT_MPICC)
endif

WITH_MPI = MPICC="$(MPICC)" scripts/mpi.sh
ifeq ($(MPI),1)
FEATURES := --features mpi
# Under sudo, the MPI that was built with may not be on the path.
MPI_LINK := $(or $(MPI_LINK),$(filter -L% -l%,$(shell $(WITH_MPI) 2>/dev/null)),$(BUILT_MPI_LINK))
SYSTEM_LIBS := $(strip $(MPI_LINK) $(SYSTEM_LIBS))
else
MPI_LINK :=
endif
ifneq ($(filter 1,$(MPI)) $(MPI_LINK),$(filter 1,$(BUILT_MPI)) $(BUILT_MPI_LINK))
STALE := yes
endif

WHOLE_PREFIX = $(if $(filter /%,$(firstword $(PREFIX))),,$(CURDIR)/)$(PREFIX)
DEST = $(DESTDIR)$(WHOLE_PREFIX)
FILL = sed 's|@PREFIX@|$(WHOLE_PREFIX)|; s|@VERSION@|$(VERSION)|; s|@SONAME@|$(SONAME)|; s|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|; s|@MPI@|$(if $(FEATURES),MPI)|'

C_TESTS := $(basename $(notdir $(wildcard tests/c/*.c))) minimal
C_PROGRAMS := $(addprefix build/static/,$(C_TESTS)) $(addprefix build/shared/,$(C_TESTS))
HEADERS := include/voray.h $(wildcard c_examples/*.h tests/c/*.h)
vpath %.c c_examples tests/c

.PHONY: all lib install demo test test-rust test-c test-install test-mpi test-valgrind fuzz lint generate bench bench-mpi bench-balance verify clean FORCE

all: lib build/static/demo build/static/snapshot

lib: $(LIB)/libvoray.a

$(LIB)/libvoray.a: FORCE
	$(if $(FEATURES),$(WITH_MPI)) $(CARGO) build --release --locked $(FEATURES)
	@ln -sf $(SHARED) $(LIB)/$(SONAME)
	@rm -f $(RECORD)
	@printf 'BUILT_%s := %s\n' MPI '$(MPI)' MPICC '$(MPICC)' MPI_LINK '$(MPI_LINK)' >$(RECORD)

build/static/%: %.c $(HEADERS) $(LIB)/libvoray.a
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $< $(LIB)/libvoray.a $(SYSTEM_LIBS) -o $@

build/shared/%: %.c $(HEADERS) $(LIB)/libvoray.a
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $< -L$(LIB) -Wl,-rpath,$(LIB) -lvoray $(SYSTEM_LIBS) -o $@

demo: build/static/demo
	$< build/demo.png

test: test-c test-rust test-install

test-install: lib
	tests/install/make.sh
	tests/install/run.sh
	tests/install/python.sh

install: $(if $(STALE),lib)
	install -d "$(DEST)/include" "$(DEST)/share/voray" "$(DEST)/lib/pkgconfig" "$(DEST)/lib/cmake/voray"
	install -m 644 include/voray.h include/voray_mpi.h include/voray.hpp "$(DEST)/include"
	install -m 644 bindings/fortran/voray.f90 bindings/fortran/voray_mpi.f90 "$(DEST)/share/voray"
	install -m 644 $(LIB)/libvoray.a "$(DEST)/lib"
	install -m 755 $(LIB)/$(SHARED) "$(DEST)/lib/$(RELEASED)"
	ln -sf $(RELEASED) "$(DEST)/lib/$(SONAME)"
	ln -sf $(SONAME) "$(DEST)/lib/$(SHARED)"
	$(FILL) bindings/voray.pc.in >"$(DEST)/lib/pkgconfig/voray.pc"
	$(FILL) bindings/cmake/voray-config.cmake.in >"$(DEST)/lib/cmake/voray/voray-config.cmake"
	$(FILL) bindings/cmake/voray-config-version.cmake.in >"$(DEST)/lib/cmake/voray/voray-config-version.cmake"

test-rust:
	$(CARGO) test --release --locked

test-c: $(C_PROGRAMS) build/static/snapshot build/static/demo
	@set -e; for program in $(C_PROGRAMS); do echo "$$program"; $$program; done
	tests/c/snapshot.sh build/static/snapshot
	tests/c/process.sh $(LIB) "$(CC) $(STRICT) $(CFLAGS)" "$(SYSTEM_LIBS)"

# These two need Open MPI and libclang, which Debian has in libopenmpi-dev and libclang-dev. The tests use MPICH too.
ON_RANKS = tests/mpi/launch.sh $$ranks $(LIB)/examples/parallel
test-mpi:
	$(WITH_MPI) $(CARGO) build --release --locked --features mpi --example parallel
	set -e; for ranks in 1 2 3 4; do $(ON_RANKS) compare; done
	tests/mpi/run.sh
	tests/mpi/mpich.sh

bench-mpi:
	$(WITH_MPI) $(CARGO) build --release --locked --features mpi --example parallel
	@echo '| Problem | Ranks | Largest difference | In | Iterations | On one rank |'
	@set -e; for ranks in 2 3 4 16; do $(ON_RANKS) compare full; done
	@echo '| Particles | Vacuum points | Ranks | Iterations | Ghosts | Messages | Reductions | MB sent | Cells, s | Step, s | GB |'
	@set -e; for ranks in 1 2 4 8; do $(ON_RANKS) cost 48; done
	@ranks=27; $(ON_RANKS) cost 33
	@set -e; for ranks in 1 2 4; do $(ON_RANKS) cost 56 ball; done
	$(MAKE) bench-balance MPI=1

bench-balance: $(LIB)/libvoray.a
	@mkdir -p build
	$(or $(MPICC),mpicc) $(STRICT) $(CFLAGS) benches/balance.c $< $(SYSTEM_LIBS) -o build/balance
	@echo '| Problem | Particles | Depth | Ranks | Iterations | CPU µs | Busiest | kB held | Busiest | kB sent | Busiest | Messages | Reductions |'
	@set -e; for problem in 'disc 200000 300' 'star 200000 1e4' 'disc 200000 0.01'; do \
		for ranks in 1 16 64; do tests/mpi/launch.sh $$ranks build/balance $$problem; done; done

test-valgrind: $(addprefix build/shared/,$(filter-out minimal rebuilds traps,$(C_TESTS)))
	@set -e; for program in $^; do echo "valgrind $$program"; \
		valgrind -q --error-exitcode=1 --leak-check=full --show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect $$program; done

lint:
	$(CARGO) fmt --check
	$(CARGO) clippy --release --all-targets --locked -- -D warnings
	$(if $(FEATURES),$(WITH_MPI) $(CARGO) clippy --release --all-targets --locked $(FEATURES) -- -D warnings)
	$(CXX) -std=c++17 -Wall -Wextra -Wpedantic -Werror -fsyntax-only -x c++ include/voray.hpp
	ruff check .
	ruff format --check .
	mypy

# Rewrites include/voray.h and docs/reference.md from the source, and adds what is new to tests/abi.txt.
generate:
	VORAY_GENERATE=1 $(CARGO) test --release --test solver the_header_is
	VORAY_GENERATE=1 $(CARGO) test --release --lib -- tests::abi tests::reference

# CASES picks some groups by name. The comparison of cells needs voro++, which Debian has in voro++-dev.
bench: $(LIB)/libvoray.a
	$(CARGO) bench --locked --bench phases -- $(CASES)
	$(CARGO) test --release --locked --lib -q -- --ignored --nocapture --test-threads 1 kernel_shares cost_of_sixteen_groups
	@mkdir -p build; if echo '#include <voro++/voro++.hh>' | $(CXX) -E -x c++ - >/dev/null 2>&1; then \
		$(CXX) -std=c++17 -O2 -Wall -Werror -Iinclude benches/voro.cc $< -lvoro++ $(SYSTEM_LIBS) -o build/voro && build/voro; \
	else echo "skipped: voro++ is not installed"; fi

clean:
	$(CARGO) clean
	rm -rf build

# PROBLEMS picks some by name.
verify:
	$(CARGO) run --release --locked --example verify -- $(PROBLEMS)

# Needs libFuzzer, which Debian has in libclang-rt-dev.
FUZZ_SECONDS ?= 300
LIBFUZZER ?= $(firstword $(wildcard /usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.fuzzer-$(shell uname -m).a))
fuzz:
	RUSTC_WORKSPACE_WRAPPER= $(CARGO) rustc --release --locked --lib --crate-type staticlib --target-dir build/fuzz -- -Cpasses=sancov-module \
		-Cllvm-args=-sanitizer-coverage-level=3 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
		-Cllvm-args=-sanitizer-coverage-pc-table
	set -e; for target in checkpoint clipper; do \
		$(CC) $(STRICT) $(CFLAGS) tests/fuzz/$$target.c build/fuzz/release/libvoray.a $(LIBFUZZER) -lstdc++ $(SYSTEM_LIBS) -o build/fuzz/$$target; \
		mkdir -p build/fuzz/$$target-corpus; \
		build/fuzz/$$target -max_total_time=$(FUZZ_SECONDS) -timeout=20 -artifact_prefix=build/fuzz/ build/fuzz/$$target-corpus tests/checkpoints; done
