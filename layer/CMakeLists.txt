cmake_minimum_required(VERSION 3.20)
project(pplay_layer LANGUAGES C)

option(PPLAY_WERROR "Treat compiler warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(Threads REQUIRED)
find_path(VULKAN_HEADERS vulkan/vk_layer.h HINTS ENV VULKAN_SDK PATH_SUFFIXES include REQUIRED)

include(settings/setting_table.cmake)

file(GLOB SOURCES CONFIGURE_DEPENDS core/*.c emulate/*.c enforce/*.c imitate/*.c memory/*.c
     report/*.c settings/*.c shading/*.c)
add_library(VkLayer_pplay SHARED ${SOURCES})
set_target_properties(VkLayer_pplay PROPERTIES C_STANDARD 11 C_VISIBILITY_PRESET hidden)
target_compile_definitions(VkLayer_pplay PRIVATE _GNU_SOURCE VK_NO_PROTOTYPES)
target_compile_options(VkLayer_pplay PRIVATE -Wall -Wextra $<$<BOOL:${PPLAY_WERROR}>:-Werror>)
# Every Vulkan structure is also read as a VkBaseOutStructure.
target_compile_options(VkLayer_pplay PRIVATE -fno-strict-aliasing)
target_include_directories(VkLayer_pplay PRIVATE . ${CMAKE_CURRENT_BINARY_DIR} ${VULKAN_HEADERS})
target_link_libraries(VkLayer_pplay PRIVATE Threads::Threads)
# The loader unloads layers with the last instance; counts of faults and violations must outlive it.
target_link_options(VkLayer_pplay PRIVATE LINKER:-z,nodelete)

# Only an implicit manifest has the loader list a layer's instance extensions.
function(install_implicit manifest name on off root)
  string(JSON manifest REMOVE "${manifest}" layer features)
  # The loader would add these to the driver's list, whatever the settings.
  string(JSON manifest REMOVE "${manifest}" layer device_extensions)
  string(JSON manifest SET "${manifest}" layer name "\"VK_LAYER_PPLAY_${name}\"")
  string(JSON manifest SET "${manifest}" layer enable_environment "{\"${on}\": \"1\"}")
  string(JSON manifest SET "${manifest}" layer disable_environment "{\"${off}\": \"1\"}")
  set(file ${PROJECT_BINARY_DIR}/implicit/VkLayer_pplay_${name}.json)
  file(WRITE ${file} "${manifest}\n")
  install(FILES ${file} DESTINATION ${root}/vulkan/implicit_layer.d)
endfunction()

if(DEFINED BUILT_DIR) # all in one folder, as the Python package has it
  install(TARGETS VkLayer_pplay LIBRARY DESTINATION ${BUILT_DIR}/layer)
  install(FILES VkLayer_pplay.json include/pplay_layer.h DESTINATION ${BUILT_DIR}/layer)
  # With no code, for pplay emulate, which enables the layer itself by name.
  string(JSON bare REMOVE "${MANIFEST}" layer library_path)
  string(JSON bare SET "${bare}" layer component_layers "[]")
  install_implicit("${bare}" announce PPLAY_LAYER_ANNOUNCE PPLAY_LAYER_NO_ANNOUNCE
                   ${BUILT_DIR}/layer)
else()
  include(GNUInstallDirs)
  # A relative path holds for any --prefix, and needs no ldconfig.
  file(RELATIVE_PATH library ${CMAKE_INSTALL_FULL_DATADIR}/vulkan/explicit_layer.d
       ${CMAKE_INSTALL_FULL_LIBDIR}/libVkLayer_pplay.so)
  string(REPLACE "./libVkLayer_pplay.so" "${library}" installed "${MANIFEST}")
  file(WRITE ${PROJECT_BINARY_DIR}/explicit/VkLayer_pplay.json "${installed}")
  install(TARGETS VkLayer_pplay)
  install(FILES include/pplay_layer.h TYPE INCLUDE)
  install(FILES ${PROJECT_BINARY_DIR}/explicit/VkLayer_pplay.json
          DESTINATION ${CMAKE_INSTALL_DATADIR}/vulkan/explicit_layer.d)
  # A loader as old as such headers would list this extension and then refuse it.
  file(STRINGS ${VULKAN_HEADERS}/vulkan/vulkan_core.h known REGEX "define VK_EXT_layer_settings ")
  if(NOT known)
    string(JSON installed REMOVE "${installed}" layer instance_extensions 1)
  endif()
  # Not a meta-layer: the loader lists the extensions of its components even while it is off. Nor
  # of the same name, which would hide every other copy of the layer.
  install_implicit("${installed}" protected_emulation_implicit PPLAY_LAYER_ENABLE
                   PPLAY_LAYER_DISABLE ${CMAKE_INSTALL_DATADIR})
endif()
