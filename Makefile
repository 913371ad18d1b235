# `make demo` and `make test` need only cargo, make and a C compiler.

CARGO ?= cargo
CFLAGS ?= -O2
STRICT := -std=c11 -Wall -Wextra -Wpedantic -Werror -Iinclude
LIB := $(abspath $(or $(CARGO_TARGET_DIR),target))/release

ifeq ($(shell uname),Darwin)
SHARED := libvoray.dylib
SONAME := libvoray.1.dylib
SYSTEM_LIBS := -lm
else
SHARED := libvoray.so
SONAME := libvoray.so.1
SYSTEM_LIBS := -lm -lpthread -ldl
endif

C_TESTS := $(basename $(notdir $(wildcard tests/c/*.c))) minimal
C_PROGRAMS := $(addprefix build/static/,$(C_TESTS)) $(addprefix build/shared/,$(C_TESTS))
HEADERS := include/voray.h $(wildcard c_examples/*.h tests/c/*.h)
vpath %.c c_examples tests/c

.PHONY: all lib demo test test-rust test-c lint generate bench verify clean FORCE

all: lib build/static/demo build/static/snapshot

lib: $(LIB)/libvoray.a

$(LIB)/libvoray.a: FORCE
	$(CARGO) build --release --locked
	@ln -sf $(SHARED) $(LIB)/$(SONAME)

build/static/%: %.c $(HEADERS) $(LIB)/libvoray.a
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $< $(LIB)/libvoray.a $(SYSTEM_LIBS) -o $@

build/shared/%: %.c $(HEADERS) $(LIB)/libvoray.a
	@mkdir -p $(@D)
	$(CC) $(STRICT) $(CFLAGS) $< -L$(LIB) -Wl,-rpath,$(LIB) -lvoray $(SYSTEM_LIBS) -o $@

demo: build/static/demo
	$< build/demo.png

test: test-c test-rust

test-rust:
	$(CARGO) test --release --locked

test-c: $(C_PROGRAMS) build/static/snapshot build/static/demo
	@set -e; for program in $(C_PROGRAMS); do echo "$$program"; $$program; done
	tests/c/snapshot.sh build/static/snapshot

lint:
	$(CARGO) fmt --check
	$(CARGO) clippy --all-targets --locked -- -D warnings
	$(CXX) -std=c++17 -Wall -Wextra -Wpedantic -Werror -fsyntax-only -x c++ include/voray.h

# Rewrites include/voray.h and docs/reference.md from the source.
generate:
	VORAY_GENERATE=1 $(CARGO) test --release --lib --test solver -- the_header_is the_reference_page

bench:
	$(CARGO) bench --locked --bench phases

clean:
	$(CARGO) clean
	rm -rf build

# PROBLEMS picks some by name.
verify:
	$(CARGO) run --release --locked --example verify -- $(PROBLEMS)
