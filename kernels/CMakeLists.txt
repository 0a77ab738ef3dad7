cmake_minimum_required(VERSION 3.18)
project(nosepoint_kernels LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(WARNING "No C++ compiler was found, so Nosepoint will run on NumPy.")
  install(CODE "")
  return()
endif()
enable_language(CXX)

set(sources nosepoint_kernels/src)
file(GLOB bus_kernels CONFIGURE_DEPENDS ${sources}/bus/*.cpp)
file(GLOB frame_passes CONFIGURE_DEPENDS ${sources}/frame/*.cpp)

function(add_kernels name)
  add_library(${name} MODULE ${sources}/native.cpp ${bus_kernels} ${frame_passes})
  target_include_directories(${name} PRIVATE ${sources})
  target_compile_features(${name} PRIVATE cxx_std_17)
  # Never -ffast-math: NaN means unknown, and unit_phasor relies on exact rounding.
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wno-psabi -fno-math-errno -fno-trapping-math -ffp-contract=fast ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX lib SUFFIX .so CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} DESTINATION nosepoint_kernels/compiled)
endfunction()

add_kernels(baseline)  # SSE2 on x86-64, NEON on Arm
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # One is chosen at run time.
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512vl -mavx512dq -mfma -mprefer-vector-width=512)
endif()
