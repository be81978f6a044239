find_program(GLSLC glslc REQUIRED)

file(GLOB includes CONFIGURE_DEPENDS *.glsl)
file(GLOB shaders CONFIGURE_DEPENDS *.vert *.frag *.comp)
foreach(shader IN LISTS shaders)
    cmake_path(GET shader FILENAME name)
    add_custom_command(
        OUTPUT ${name}.spv
        COMMAND ${GLSLC} --target-env=vulkan1.1 -O -Werror ${shader} -o ${name}.spv
        DEPENDS ${shader} ${includes}
    )
    list(APPEND compiled ${CMAKE_CURRENT_BINARY_DIR}/${name}.spv)
endforeach()

add_custom_target(shaders ALL DEPENDS ${compiled})
install(FILES ${compiled} DESTINATION ${BUILT_DIR}/shaders)

add_library(pplay_staging MODULE stage_rows.c)
target_compile_options(pplay_staging PRIVATE -O3 -Wall -Wextra $<$<BOOL:${PPLAY_WERROR}>:-Werror>)
install(TARGETS pplay_staging LIBRARY DESTINATION ${BUILT_DIR}/shaders)
