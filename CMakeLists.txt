cmake_minimum_required(VERSION 3.20)
project(hpvar LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(OpenMP REQUIRED COMPONENTS CXX)

# The two flags let loops with a square root or a condition vectorise. Neither changes a result.
add_library(options INTERFACE)
target_include_directories(options INTERFACE include cpu)
target_compile_options(options INTERFACE -fno-math-errno -fno-trapping-math)
target_link_libraries(options INTERFACE OpenMP::OpenMP_CXX)

# The vectorised loops are built once per instruction set; cpu/dispatch.cpp chooses at run time.
add_library(kernels STATIC cpu/dispatch.cpp)
target_link_libraries(kernels PUBLIC options)

set(gcc_flags
  # GCC for x86 interleaves independent chains of arithmetic only if asked.
  -fschedule-insns -fsched-pressure
  # Threading turns a clamp into a branch for each bound, all of which a vector loop has to carry.
  -fno-thread-jumps
  # Further copies of a loop, for its last few turns or for other strides, only slow the build.
  --param=vect-epilogues-nomask=0 --param=max-completely-peeled-insns=60 -fno-split-loops
  -fno-version-loops-for-strides)
set(tuning "$<$<CXX_COMPILER_ID:GNU>:${gcc_flags}>")

function(add_instruction_set name)
  add_library(kernels_${name} OBJECT cpu/kernels.cpp)
  target_compile_definitions(kernels_${name} PRIVATE HPVAR_ISA=${name})
  target_compile_options(kernels_${name} PRIVATE -Wall -Wextra "${tuning}" ${ARGN})
  target_link_libraries(kernels_${name} PRIVATE options)
  target_sources(kernels PRIVATE $<TARGET_OBJECTS:kernels_${name}>)

  # Benchmarks disclose how the kernels were compiled.
  string(TOUPPER "${CMAKE_BUILD_TYPE}" type)
  set(flags "$<JOIN:$<TARGET_PROPERTY:kernels_${name},COMPILE_OPTIONS>, >")
  file(GENERATE OUTPUT ${name}.txt CONTENT
    "${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}
${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${type}} ${flags}" TARGET kernels_${name})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name}.txt DESTINATION hpvar/_kernels/flags)
endfunction()

add_instruction_set(baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" HPVAR_X86)
if(HPVAR_X86)
  target_compile_definitions(kernels PRIVATE HPVAR_X86)
  add_instruction_set(avx2 -mavx2 -mfma)
  add_instruction_set(
    avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl -mprefer-vector-width=512)
endif()

file(GLOB declarations CONFIGURE_DEPENDS cpu/*.pxd)

set(cython Python::Interpreter -m cython --cplus -3)

# Cython's code for memoryviews takes longer to compile than most modules, so they share one copy.
add_custom_command(OUTPUT shared.cpp COMMAND ${cython} --generate-shared shared.cpp VERBATIM)
python_add_library(shared MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/shared.cpp)
target_compile_options(shared PRIVATE $<$<CONFIG:Release>:-O1>)
install(TARGETS shared DESTINATION hpvar/_kernels)

function(add_cython_module package source)
  cmake_path(GET source STEM module)
  add_custom_command(
    OUTPUT ${module}.cpp
    COMMAND
      ${cython} --module-name ${package}.${module} --shared hpvar._kernels.shared
      -X boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False
      -I ${PROJECT_SOURCE_DIR}/cpu ${PROJECT_SOURCE_DIR}/${source} -o ${module}.cpp
    DEPENDS ${source} ${declarations}
    VERBATIM)
  python_add_library(${module} MODULE WITH_SOABI ${CMAKE_CURRENT_BINARY_DIR}/${module}.cpp)
  target_compile_options(${module} PRIVATE $<$<CONFIG:Release>:-O2>)
  target_link_libraries(${module} PRIVATE kernels)
  string(REPLACE "." "/" folder ${package})
  install(TARGETS ${module} DESTINATION ${folder})
endfunction()

foreach(module early matrices nested pricing runtime simulation tail)
  add_cython_module(hpvar._kernels cpu/${module}.pyx)
endforeach()
add_cython_module(hpvar.perf.baselines perf/baselines/mkl_loop.pyx)

# PyCUDA compiles the GPU kernels on the user's machine, so their source ships in the wheel.
install(DIRECTORY cuda/ include/ DESTINATION hpvar/_kernels/cuda)
