foreach(name chat echo file_transfer threads)
  warren_program(example_${name} ${name}/main.cpp)
  set_target_properties(example_${name} PROPERTIES OUTPUT_NAME ${name})
  target_link_libraries(example_${name} PRIVATE warren::warren)
endforeach()

warren_program(example_guestbook tutorial/guestbook.cpp)
set_target_properties(example_guestbook PROPERTIES OUTPUT_NAME guestbook)
target_link_libraries(example_guestbook PRIVATE warren::warren)
