# The native kernels: a library for each instruction set, so that no inline function of one is linked into another.
# If anything here fails, pyproject.toml has the package built without them.
cmake_minimum_required(VERSION 3.20)
project(mdsjax LANGUAGES CXX)

option(MDSJAX_STRICT "Make warnings errors" OFF)
option(MDSJAX_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
  OUTPUT_VARIABLE jaxlib OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
set(CMAKE_CXX_STANDARD 17)

function(add_kernels name)
  add_library(${name} MODULE mdsjax/native/src/entry.cc)
  set_target_properties(${name} PROPERTIES PREFIX "kernels_" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden)
  target_include_directories(${name} SYSTEM PRIVATE "${jaxlib}/include")
  # Neither of the first two changes a value: NaN and infinity are kept.
  target_compile_options(${name} PRIVATE -fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd ${ARGN})
  if(MDSJAX_STRICT)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Werror)
  endif()
  if(MDSJAX_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION mdsjax/native)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq)
endif()
