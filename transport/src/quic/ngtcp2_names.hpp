// The names of ngtcp2 1.x, for 0.12 as well.
#pragma once

#include <ngtcp2/ngtcp2.h>
#include <ngtcp2/version.h>

namespace warren::detail {

#if NGTCP2_VERSION_NUM < 0x010000
// NOLINTBEGIN(readability-identifier-naming)
using ngtcp2_ccerr = ngtcp2_connection_close_error;
using ngtcp2_conn_info = ngtcp2_conn_stat;
using ngtcp2_encryption_level = ngtcp2_crypto_level;
inline constexpr auto NGTCP2_CCERR_TYPE_TRANSPORT =
    NGTCP2_CONNECTION_CLOSE_ERROR_CODE_TYPE_TRANSPORT;
inline constexpr auto NGTCP2_ENCRYPTION_LEVEL_1RTT = NGTCP2_CRYPTO_LEVEL_APPLICATION;
// NOLINTEND(readability-identifier-naming)
inline constexpr auto ngtcp2_ccerr_set_application_error =
    ngtcp2_connection_close_error_set_application_error;
inline constexpr auto ngtcp2_ccerr_set_liberr =
    ngtcp2_connection_close_error_set_transport_error_liberr;
inline constexpr auto ngtcp2_ccerr_set_tls_alert =
    ngtcp2_connection_close_error_set_transport_error_tls_alert;

inline void ngtcp2_conn_get_conn_info(ngtcp2_conn* connection, ngtcp2_conn_info* info) {
  ngtcp2_conn_get_conn_stat(connection, info);
}

inline int ngtcp2_conn_shutdown_stream(ngtcp2_conn* connection, std::uint32_t /*flags*/,
                                       std::int64_t stream, std::uint64_t code) {
  return ::ngtcp2_conn_shutdown_stream(connection, stream, code);
}

inline int ngtcp2_conn_shutdown_stream_read(ngtcp2_conn* connection, std::uint32_t /*flags*/,
                                            std::int64_t stream, std::uint64_t code) {
  return ::ngtcp2_conn_shutdown_stream_read(connection, stream, code);
}
#endif

inline ngtcp2_ccerr close_reason_of(ngtcp2_conn* connection) {
#if NGTCP2_VERSION_NUM < 0x010000
  ngtcp2_ccerr reason{};
  ngtcp2_conn_get_connection_close_error(connection, &reason);
  return reason;
#else
  return *ngtcp2_conn_get_ccerr(connection);
#endif
}

inline void set_original_id(ngtcp2_transport_params& parameters, const ngtcp2_cid& id) {
  parameters.original_dcid = id;
#if NGTCP2_VERSION_NUM >= 0x010000
  parameters.original_dcid_present = 1;
#endif
}

inline ngtcp2_conn_info info_of(ngtcp2_conn* connection) {
  ngtcp2_conn_info info{};
  ngtcp2_conn_get_conn_info(connection, &info);
  return info;
}

}  // namespace warren::detail
