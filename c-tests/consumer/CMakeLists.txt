# A user's project, which scripts/check-install.sh builds against an installed library.
cmake_minimum_required(VERSION 3.20)
project(consumer C)
find_package(stacktrek ${WANTED_VERSION} REQUIRED)

add_executable(cmake-shared generator.c)
target_link_libraries(cmake-shared stacktrek::stacktrek)

add_executable(cmake-static generator.c)
target_link_libraries(cmake-static stacktrek::static)
