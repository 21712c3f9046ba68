/// @file
/// Warren for C99, and for any language that can call it.
///
/// Each node runs on a thread of its own, and any thread may make any call. Nothing calls back.
/// A function returns `WARREN_OK` or an error. Texts are UTF-8 and end with a zero.
///
/// A struct that begins with `struct_size` may grow in later releases. Zero it, and set that field
/// to its size: `warren_options options = {sizeof options};`. Zero is each field's default. That
/// goes for results too. A struct with a field that the library does not know is refused, unless
/// that field is zero.
#ifndef WARREN_WARREN_H
#define WARREN_WARREN_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/// The numbers are fixed. Later releases may add more.
enum {
  WARREN_PENDING = -1,  ///< The call has begun, and its completion will come to its queue.
  WARREN_OK = 0,
  WARREN_ERROR_PEER_NOT_FOUND = 1,
  WARREN_ERROR_PEER_UNREACHABLE = 2,
  WARREN_ERROR_NO_DIRECT_PATH = 3,
  WARREN_ERROR_AUTHENTICATION_FAILED = 4,
  WARREN_ERROR_SERVICE_NOT_FOUND = 5,
  WARREN_ERROR_LIMIT_REACHED = 6,
  WARREN_ERROR_BOOTSTRAP_FAILED = 7,
  WARREN_ERROR_INVALID_ID = 8,
  WARREN_ERROR_INVALID_ADDRESS = 9,
  WARREN_ERROR_TOO_LITTLE_WORK = 10,
  WARREN_ERROR_STATE_DAMAGED = 11,
  WARREN_ERROR_PROTOCOL_VIOLATION = 12,
  WARREN_ERROR_REFUSED = 13,
  WARREN_ERROR_TRANSFER_FAILED = 14,
  WARREN_ERROR_INVALID_CODE = 15,
  WARREN_ERROR_CODE_NOT_FOUND = 16,
  WARREN_ERROR_INVALID_ARGUMENT = 100,
  WARREN_ERROR_BAD_HANDLE = 101,  ///< It is zero, closed, or of another kind.
  WARREN_ERROR_CANCELLED = 102,   ///< By `warren_cancel`, or by closing the handle or its node.
  WARREN_ERROR_TIMED_OUT = 103,
  WARREN_ERROR_CONNECTION_RESET = 104,  ///< The stream or session was cut off.
  WARREN_ERROR_BROKEN_PIPE = 105,       ///< The peer no longer reads, or this end has shut down.
  WARREN_ERROR_MESSAGE_SIZE = 106,
  WARREN_ERROR_ADDRESS_IN_USE = 107,  ///< A port, or the name of a service or topic.
  WARREN_ERROR_BUSY = 108,            ///< The stream has a read, or a write, under way.
  WARREN_ERROR_RECORD_NOT_FOUND = 109,
  WARREN_ERROR_SYSTEM = 110  ///< Another error of the system, whose number is in `errno`.
};

/// In bytes.
enum {
  WARREN_SEED_SIZE = 32,
  WARREN_MAX_REQUEST = 800,
  WARREN_MAX_RECORD = 1000,
  WARREN_MAX_DATAGRAM = 1300,
  WARREN_MAX_PUBLICATION = 65536
};

/// A few words for a code. The text is static.
const char* warren_error_text(int error);
/// The cause of this thread's last failure, safe to print. It lasts until the thread's next one.
const char* warren_last_error(void);

/// Stands for a node, a queue, or something that a node has handed out. It is never zero, and no
/// number is used twice.
typedef uint64_t warren_handle;

typedef struct warren_id {
  char text[41];
} warren_id;

// Waiting

/// How a call waits. With a null pointer in its place, the call blocks with no limit.
///
/// With a queue, the call either fails at once, or returns `WARREN_PENDING` and has exactly one
/// completion. Until that is taken or the queue is closed, keep what the call writes to, and the
/// data of a `warren_write`. All other arguments are copied at the call.
typedef struct warren_wait {
  /// Then the call fails with `WARREN_ERROR_TIMED_OUT`. Zero is no limit.
  uint64_t timeout_ms;
  /// Zero blocks the calling thread.
  warren_handle queue;
  /// The caller's name for this call. Calls under way in one queue need different ones.
  uint64_t tag;
} warren_wait;

typedef struct warren_completion {
  uint64_t tag;
  /// What the blocking call would have returned.
  int error;
  /// For `WARREN_ERROR_SYSTEM`, what it would have left in `errno`.
  int system_error;
} warren_completion;

/// Makes a queue of completions, for any number of nodes. `descriptor` polls readable while one
/// waits. Do not read or close it. Closing the queue cancels its calls, waits until they end,
/// and aborts the handles of completions that were never taken.
int warren_queue_open(warren_handle* queue, int* descriptor);
/// Takes the next completion, or returns `WARREN_PENDING` if there is none yet. It never blocks.
/// The cause of a call that failed is then in `warren_last_error`.
int warren_queue_next(warren_handle queue, warren_completion* completion);
/// Asks a call to end. It still has its completion, which may be a success. A call that receives
/// or accepts loses nothing by this, or by a timeout. A tag that is not under way is no error.
int warren_cancel(warren_handle queue, uint64_t tag);

// Closing

/// Ends any handle, and cancels the calls that wait on it. A stream still delivers what was
/// written. Only a node waits: it delivers what its finished streams and sockets hold, cuts off
/// the others, and ends all its handles. The handle is closed even if that wait times out or is
/// cancelled.
int warren_close(warren_handle handle, const warren_wait* wait);
/// As `warren_close`, but a stream or node discards what is unsent, and its peers read an error.
int warren_abort(warren_handle handle);

// Nodes

typedef struct warren_options {
  size_t struct_size;
  /// `[ID@]HOST:PORT` or `public`, and then a null pointer. With none, the node founds a network.
  const char* const* bootstrap;
  /// `ADDRESS:PORT`. The default is every address, and any port.
  const char* listen;
  /// A folder for the identity and known peers. The default stores nothing.
  const char* state;
  /// `WARREN_SEED_SIZE` bytes from `warren_generate_identity`. Without it, the identity is that of
  /// `state`, or else a new one.
  const uint8_t* seed;
  /// The network's name, by default `warren`, and its secret.
  const char* network;
  const char* network_secret;
  /// The network's proof of work in bits, 1 to 32. The default is 16, and -1 means none.
  int difficulty;
  /// Never routes, relays or stores for others.
  int light;
  int no_port_mapping;
  int no_lan_discovery;
  /// The only IDs that may call the node, and then a null pointer. The default allows all.
  const char* const* allow;
  /// `HOST:PORT`s in place of Mainline's built-in entry points, and then a null pointer.
  const char* const* mainline;
  /// `http://HOST:PORT` or `socks5://HOST:PORT`, for when nothing else gets out.
  const char* proxy;
  /// How long streams wait for a working path. The default is 30.
  uint64_t outage_timeout_s;
} warren_options;

typedef struct warren_status {
  size_t struct_size;
  warren_id id;
  /// Others can reach the node, as far as it knows.
  int joined;
  /// `HOST:PORT` at which strangers reach it, or empty.
  char address[64];
  /// `ADDRESS:PORT` to which it is bound.
  char local_address[64];
} warren_status;

/// Makes a secret seed for the network of `options`, in about half a second. `options` and `id`
/// may be null.
int warren_generate_identity(const warren_options* options, uint8_t seed[WARREN_SEED_SIZE],
                             warren_id* id);
/// Binds the port and starts the node's thread. It blocks while it makes an identity. `options`
/// may be null.
int warren_node_open(const warren_options* options, warren_handle* node);
int warren_node_status(warren_handle node, warren_status* status);
/// Waits until others can reach the node. Calls that need the network join by themselves.
int warren_join(warren_handle node, const warren_wait* wait);

// Events

enum {
  WARREN_EVENT_ONLINE = 1,
  WARREN_EVENT_OFFLINE = 2,
  WARREN_EVENT_PEER_CONNECTED = 3,
  WARREN_EVENT_PATH_CHANGED = 4,
  WARREN_EVENT_PEER_DISCONNECTED = 5
};

/// A peer, and the path to it.
typedef struct warren_peer {
  size_t struct_size;
  warren_id id;
  int direct;
  uint64_t rtt_us;
} warren_peer;

typedef struct warren_event {
  size_t struct_size;
  /// Later releases may add kinds.
  int kind;
  /// Why the peer disconnected.
  int error;
  /// Empty if the event is about the node itself.
  warren_id peer;
  int direct;
} warren_event;

/// The events begin with the node's present state.
int warren_events_open(warren_handle node, warren_handle* events);
int warren_events_next(warren_handle events, warren_event* event, const warren_wait* wait);

// Streams

int warren_listen(warren_handle node, const char* service, warren_handle* listener);
/// Takes a listener or an invitation. An invitation still holds after
/// `WARREN_ERROR_BOOTSTRAP_FAILED` or `WARREN_ERROR_NO_DIRECT_PATH`.
int warren_accept(warren_handle listener, warren_handle* stream, const warren_wait* wait);
int warren_connect(warren_handle node, const char* peer, const char* service, warren_handle* stream,
                   const warren_wait* wait);
int warren_stream_peer(warren_handle stream, warren_peer* peer);
/// Reads at least one byte. `size` is zero only after the peer's last: a stream that was cut off
/// gives an error.
int warren_read(warren_handle stream, void* buffer, size_t capacity, size_t* size,
                const warren_wait* wait);
/// Queues all the bytes. After a failure, `written` says how many it did queue. That may be null.
int warren_write(warren_handle stream, const void* data, size_t size, size_t* written,
                 const warren_wait* wait);
/// Half-close: the peer reads the end after what was written, and can still send. It is
/// `WARREN_ERROR_BUSY` during a write.
int warren_shutdown(warren_handle stream);
/// Turns a stream into a connected, blocking TCP socket on loopback, which the caller must close.
/// The handle ends. The socket reads zero after the peer's last byte, and is reset if the stream
/// is cut off. Resetting the socket cuts the stream off.
int warren_stream_to_socket(warren_handle stream, int* descriptor);

// Pairing codes

typedef struct warren_code {
  char text[32];
} warren_code;

/// Makes a code that one node can redeem, for 15 minutes if `lifetime_s` is zero. `warren_accept`
/// waits for that node, and closing the invitation withdraws the code.
int warren_invite(warren_handle node, uint64_t lifetime_s, warren_code* code,
                  warren_handle* invitation, const warren_wait* wait);
int warren_redeem(warren_handle node, const char* code, warren_handle* stream,
                  const warren_wait* wait);

// Datagrams, requests, and publish and subscribe

typedef struct warren_message {
  size_t struct_size;
  /// The sender or publisher, authenticated.
  warren_id peer;
  size_t size;
  /// Of a request, for `warren_reply`. Closing it refuses the request.
  warren_handle request;
  /// Of a subscription: how many messages were dropped unread just before this one.
  uint64_t missed;
} warren_message;

/// Takes a datagram socket, a request listener or a subscription. `capacity` must hold the largest
/// message of that kind.
int warren_receive(warren_handle source, void* buffer, size_t capacity, warren_message* message,
                   const warren_wait* wait);

int warren_datagrams_open(warren_handle node, const char* service, warren_handle* datagrams);
/// To the peer's datagram socket of the same name. It may be lost or reordered.
int warren_send(warren_handle datagrams, const char* peer, const void* data, size_t size,
                const warren_wait* wait);

int warren_listen_for_requests(warren_handle node, const char* service, warren_handle* listener);
/// One signed message and its signed answer. `capacity` must be at least `WARREN_MAX_REQUEST`.
int warren_request(warren_handle node, const char* peer, const char* service, const void* data,
                   size_t size, void* answer, size_t capacity, size_t* answer_size,
                   const warren_wait* wait);
/// Within 10 s. If it succeeds, the handle ends.
int warren_reply(warren_handle request, const void* data, size_t size);

int warren_subscribe(warren_handle node, const char* topic, warren_handle* subscription,
                     const warren_wait* wait);
int warren_publish(warren_handle subscription, const void* data, size_t size,
                   const warren_wait* wait);

// Records

/// Signs a value under one of this node's names, and renews it while the node runs. It then lasts
/// a day if `lifetime_s` is zero.
int warren_record_put(warren_handle node, const char* name, const void* value, size_t size,
                      uint64_t lifetime_s, const warren_wait* wait);
/// The newest value. `capacity` must be at least `WARREN_MAX_RECORD`.
int warren_record_get(warren_handle node, const char* owner, const char* name, void* buffer,
                      size_t capacity, size_t* size, const warren_wait* wait);

// Files

/// What becomes of a file whose name is taken.
enum {
  WARREN_IF_EXISTS_FAIL = 0,
  WARREN_IF_EXISTS_SKIP = 1,
  WARREN_IF_EXISTS_RENAME = 2,
  WARREN_IF_EXISTS_REPLACE = 3
};

typedef struct warren_receiver_options {
  size_t struct_size;
  /// The senders' IDs, and then a null pointer. Set either this or `allow_anyone`.
  const char* const* allow;
  int allow_anyone;
  int if_exists;
  /// Of one transfer, in bytes. The default is no limit.
  uint64_t max_size;
} warren_receiver_options;

typedef struct warren_transfer {
  size_t struct_size;
  warren_id peer;
  uint64_t files;
  uint64_t bytes;
  /// Items that were left out.
  uint64_t skipped;
  /// Why a transfer failed at the receiver, or `WARREN_OK`, and that in words safe to print.
  int error;
  char message[256];
} warren_transfer;

/// Sends files and folders, and ends once the receiver has them safely. `paths` ends with a null
/// pointer. `transfer` may be null, and is also filled if only some items arrived. Sending again
/// resumes.
int warren_send_files(warren_handle node, const char* peer, const char* const* paths,
                      warren_transfer* transfer, const warren_wait* wait);
/// Stores what is sent to the node in `folder`, until the receiver is closed.
int warren_receiver_open(warren_handle node, const char* folder,
                         const warren_receiver_options* options, warren_handle* receiver);
/// The next transfer to end. The call succeeds even if the transfer failed: see its `error`.
int warren_receiver_next(warren_handle receiver, warren_transfer* transfer,
                         const warren_wait* wait);

#ifdef __cplusplus
}
#endif

#endif
