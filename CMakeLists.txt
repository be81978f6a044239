cmake_minimum_required(VERSION 3.20)
project(protected_player LANGUAGES C)

# Everything built lands inside the Python package, where player/host/built.py finds it.
set(BUILT_DIR player/_built)

add_subdirectory(layer)
add_subdirectory(shaders)
install(DIRECTORY media/demo DESTINATION ${BUILT_DIR})
