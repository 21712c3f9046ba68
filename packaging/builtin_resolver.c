// Keeps a static program to the two name services that its C library holds. The others are
// modules, which would load the host's own C library beside it.
#include <nss.h>

__attribute__((constructor)) static void use_builtin_name_services(void) {
  __nss_configure_lookup("hosts", "files dns");
  __nss_configure_lookup("passwd", "files");
  __nss_configure_lookup("services", "files");
}
