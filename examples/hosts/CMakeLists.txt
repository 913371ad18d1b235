# An outside project on an installed voray. It builds the Fortran host too, where there is a compiler.
cmake_minimum_required(VERSION 3.16)
project(relax CXX)

find_package(voray REQUIRED)
add_executable(relax_cpp relax.cpp)
target_link_libraries(relax_cpp PRIVATE voray::voray)

include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  add_executable(relax_fortran relax.f90 ${voray_FORTRAN_SOURCE})
  target_link_libraries(relax_fortran PRIVATE voray::voray)
endif()
