# For add_subdirectory and FetchContent: builds the static library with cargo, as the target voray::voray.
cmake_minimum_required(VERSION 3.16)
project(voray LANGUAGES NONE)

find_program(VORAY_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
if(NOT VORAY_CARGO)
  message(FATAL_ERROR "voray is built with cargo, which was not found; install Rust 1.89 or later")
endif()
set(VORAY_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds voray")
set(voray_FORTRAN_SOURCE "${PROJECT_SOURCE_DIR}/bindings/fortran/voray.f90" CACHE INTERNAL "")
set(voray_FORTRAN_MPI_SOURCE "${PROJECT_SOURCE_DIR}/bindings/fortran/voray_mpi.f90" CACHE INTERNAL "")
option(VORAY_MPI "Build voray with MPI, which the host then links" OFF)
if(VORAY_MPI)
  set(features --features mpi)
else()
  set(features)
endif()
set(library "${VORAY_TARGET_DIR}/release/libvoray.a")

add_custom_target(voray_cargo ALL
  COMMAND "${VORAY_CARGO}" build --release --locked ${features} --target-dir "${VORAY_TARGET_DIR}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" BYPRODUCTS "${library}" USES_TERMINAL VERBATIM)

add_library(voray::voray STATIC IMPORTED GLOBAL)
add_dependencies(voray::voray voray_cargo)
set_target_properties(voray::voray PROPERTIES
  IMPORTED_LOCATION "${library}"
  INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/include"
  INTERFACE_LINK_LIBRARIES "m;pthread;${CMAKE_DL_LIBS}")
