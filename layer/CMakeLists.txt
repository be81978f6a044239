cmake_minimum_required(VERSION 3.20)
project(pplay_layer LANGUAGES C)

option(PPLAY_WERROR "Treat compiler warnings as errors" OFF)
if(NOT DEFINED BUILT_DIR)
  set(BUILT_DIR player/_built)
endif()

find_package(Threads REQUIRED)
find_path(VULKAN_HEADERS vulkan/vk_layer.h HINTS ENV VULKAN_SDK PATH_SUFFIXES include REQUIRED)

include(settings/setting_table.cmake)

file(GLOB SOURCES CONFIGURE_DEPENDS core/*.c emulate/*.c enforce/*.c memory/*.c report/*.c
     settings/*.c shading/*.c)
add_library(VkLayer_pplay MODULE ${SOURCES})
set_target_properties(VkLayer_pplay PROPERTIES C_STANDARD 11 C_VISIBILITY_PRESET hidden)
target_compile_definitions(VkLayer_pplay PRIVATE _GNU_SOURCE VK_NO_PROTOTYPES)
target_compile_options(VkLayer_pplay PRIVATE -Wall -Wextra $<$<BOOL:${PPLAY_WERROR}>:-Werror>)
# Every Vulkan structure is also read as a VkBaseOutStructure.
target_compile_options(VkLayer_pplay PRIVATE -fno-strict-aliasing)
target_include_directories(VkLayer_pplay PRIVATE . ${CMAKE_CURRENT_BINARY_DIR} ${VULKAN_HEADERS})
target_link_libraries(VkLayer_pplay PRIVATE Threads::Threads)
# The loader unloads layers with the last instance; counts of faults and violations must outlive it.
target_link_options(VkLayer_pplay PRIVATE LINKER:-z,nodelete)

install(TARGETS VkLayer_pplay LIBRARY DESTINATION ${BUILT_DIR}/layer)
install(FILES VkLayer_pplay.json DESTINATION ${BUILT_DIR}/layer)
