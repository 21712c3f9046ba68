// Comes before each test on Windows, whose headers make macros of two words that the tests use.
#pragma once

#include <winsock2.h>

#undef near
#undef far
