/* The thruster link's packets, from the controller's side: commands in, telemetry out.
 *
 * docs/thruster_link.md is the specification. Nothing here allocates or does I/O, and nothing
 * depends on the machine's byte order or on how it pads a struct.
 */
#ifndef TL_PACKETS_H
#define TL_PACKETS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TL_MAX_THRUSTERS 32u
#define TL_MAX_PACKET_BYTES 316u
#define TL_COMMAND_APID 0x0A0u
#define TL_TELEMETRY_APID 0x0A1u

typedef enum { TL_HEADERS_CCSDS, TL_HEADERS_CFS_LE, TL_HEADERS_CFS_BE } tl_headers;

typedef enum {
    TL_CLOCK = 0x01,
    TL_FIRE = 0x02,
    TL_CANCEL = 0x03,
    TL_HEARTBEAT = 0x81,
    TL_ACK = 0x82,
    TL_REPORT = 0x83
} tl_kind;

typedef enum {
    TL_FIRED = 0,
    TL_LATE = 1,
    TL_CANCELLED = 2,
    TL_WRONG_LAYOUT = 3,
    TL_INHIBITED = 4,
    TL_STALE = 5
} tl_result;

typedef struct {
    tl_headers headers;
    uint16_t command_apid;
    uint16_t telemetry_apid;
} tl_framing;

/* A decoded command. The fields that its kind does not have are zero. */
typedef struct {
    tl_kind kind;
    uint64_t number;
    int64_t fire_at_ns;
    int64_t now_ns;
    double rate;
    size_t count;
    uint64_t on_time_ns[TL_MAX_THRUSTERS];
} tl_command;

/* The fate of a burn. A HEARTBEAT or an ACK uses only the number. */
typedef struct {
    uint64_t number;
    tl_result result;
    size_t count;
    uint64_t on_time_ns[TL_MAX_THRUSTERS];
} tl_report;

/* The latest bytes of a serial line. Start it zeroed. */
typedef struct {
    uint8_t bytes[2u * TL_MAX_PACKET_BYTES];
    size_t size;
} tl_stream;

uint32_t tl_crc32(const uint8_t *bytes, size_t size);

/* True if the bytes are exactly one valid command, which is then in *command. */
bool tl_decode(const tl_framing *framing, const uint8_t *packet, size_t size, tl_command *command);

/* Take the next byte of a stream. True if it ends a valid command, which is then in *command. */
bool tl_stream_push(tl_stream *stream, const tl_framing *framing, uint8_t byte,
                    tl_command *command);

/* Write a HEARTBEAT, an ACK or a REPORT, and return its size. */
size_t tl_encode(const tl_framing *framing, tl_kind kind, const tl_report *report,
                 uint16_t sequence_count, uint8_t packet[TL_MAX_PACKET_BYTES]);

#endif
