# A project of its own that tests its protected path on the installed layer; see docs/guide-ci.md.
cmake_minimum_required(VERSION 3.20)
project(protected_fill LANGUAGES C)

find_package(Vulkan REQUIRED)
find_path(PPLAY_LAYER_HEADERS pplay_layer.h REQUIRED)
find_library(PPLAY_LAYER VkLayer_pplay REQUIRED)

add_executable(protected_fill protected_fill.c)
target_include_directories(protected_fill PRIVATE ${PPLAY_LAYER_HEADERS})
target_link_libraries(protected_fill PRIVATE Vulkan::Vulkan ${PPLAY_LAYER})

enable_testing()
add_test(NAME protected_fill COMMAND protected_fill)
set_tests_properties(protected_fill PROPERTIES ENVIRONMENT PPLAY_LAYER_ENABLE=1)
