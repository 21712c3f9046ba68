foreach(name chat echo file_transfer threads)
  warren_program(example_${name} ${name}/main.cpp)
  set_target_properties(example_${name} PROPERTIES OUTPUT_NAME ${name})
  target_link_libraries(example_${name} PRIVATE warren::warren)
endforeach()

warren_program(example_guestbook tutorial/guestbook.cpp)
set_target_properties(example_guestbook PROPERTIES OUTPUT_NAME guestbook)
target_link_libraries(example_guestbook PRIVATE warren::warren)

warren_c_program(example_c_echo c_echo/echo.c)
set_target_properties(example_c_echo PROPERTIES OUTPUT_NAME c_echo)

find_path(WARREN_BEAST_INCLUDE_DIR boost/beast/version.hpp)
if(WARREN_BEAST_INCLUDE_DIR)
  warren_program(example_beast_server beast_server/main.cpp)
  set_target_properties(example_beast_server PROPERTIES OUTPUT_NAME beast_server)
  target_include_directories(example_beast_server SYSTEM PRIVATE ${WARREN_BEAST_INCLUDE_DIR})
  # Optimising Beast takes long, and one page does not need it.
  target_compile_options(example_beast_server PRIVATE -O0)
  target_link_libraries(example_beast_server PRIVATE warren::c Threads::Threads)
endif()
