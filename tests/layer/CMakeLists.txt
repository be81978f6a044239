# The layer and the program that tests it, both under AddressSanitizer and UBSan.
cmake_minimum_required(VERSION 3.20)
project(pplay_layer_tests LANGUAGES C)

set(SANITIZE -fsanitize=address,undefined -fno-sanitize-recover=all)
add_compile_options(-g1 ${SANITIZE})
add_link_options(${SANITIZE})
set(PPLAY_WERROR ON CACHE BOOL "")
set(LAYER ${PROJECT_SOURCE_DIR}/../../layer)
add_subdirectory(${LAYER} layer)
file(COPY ${LAYER}/VkLayer_pplay.json DESTINATION layer)

find_package(Vulkan REQUIRED)
find_package(Threads REQUIRED)
find_program(GLSLC glslc REQUIRED)

file(GLOB SHADERS RELATIVE ${PROJECT_SOURCE_DIR}/shaders shaders/*)
foreach(shader ${SHADERS})
  set(source ${PROJECT_SOURCE_DIR}/shaders/${shader})
  add_custom_command(OUTPUT ${shader}.spv DEPENDS ${source}
                     COMMAND ${GLSLC} ${source} -o ${shader}.spv)
  list(APPEND SPIRV ${shader}.spv)
endforeach()

file(GLOB SOURCES program/*.c)
add_executable(scenarios ${SOURCES} ${SPIRV})
target_compile_definitions(scenarios PRIVATE _GNU_SOURCE)
target_compile_options(scenarios PRIVATE -Wall -Wextra -Werror)
target_include_directories(scenarios PRIVATE ${LAYER})
target_link_libraries(scenarios PRIVATE Vulkan::Vulkan Threads::Threads ${CMAKE_DL_LIBS})
