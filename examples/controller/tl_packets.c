#include "tl_packets.h"

#include <float.h>
#include <string.h>

#define PROTOCOL_VERSION 1u
#define PRIMARY_BYTES 6u
#define CFS_COMMAND_BYTES 8u
#define CFS_TELEMETRY_BYTES 16u
#define CRC_BYTES 4u
#define WORD_BYTES 8u
#define LENGTH_BIAS 7u
#define TYPE_COMMAND 0x1000u
#define HAS_SECONDARY_HEADER 0x0800u
#define UNSEGMENTED 0xC000u
#define SEQUENCE_MASK 0x3FFFu

/* C99 has no static assertion: this fails to compile where a double is not IEEE 754 binary64. */
typedef char double_is_binary64[sizeof(double) == WORD_BYTES && DBL_MANT_DIG == 53 ? 1 : -1];

static uint64_t get(const uint8_t *bytes, size_t size, bool little)
{
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++) {
        value = (value << 8) | bytes[little ? size - 1u - i : i];
    }
    return value;
}

static void put(uint8_t *bytes, size_t size, bool little, uint64_t value)
{
    for (size_t i = 0; i < size; i++) {
        bytes[little ? i : size - 1u - i] = (uint8_t)(value >> (8u * i));
    }
}

static uint64_t get_word(const uint8_t *payload, size_t index, bool little)
{
    return get(payload + WORD_BYTES * index, WORD_BYTES, little);
}

static int64_t as_signed(uint64_t word)
{
    int64_t value;
    memcpy(&value, &word, sizeof value);
    return value;
}

static double as_double(uint64_t word)
{
    double value;
    memcpy(&value, &word, sizeof value);
    return value;
}

uint32_t tl_crc32(const uint8_t *bytes, size_t size)
{
    uint32_t crc = 0xFFFFFFFFu;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc & 1u) ? (crc >> 1) ^ 0xEDB88320u : crc >> 1;
        }
    }
    return crc ^ 0xFFFFFFFFu;
}

static bool checksum_is_right(const uint8_t *packet, size_t size)
{
    unsigned sum = 0xFFu;
    for (size_t i = 0; i < size; i++) {
        sum ^= packet[i];
    }
    return sum == 0u;
}

static bool decode_payload(const uint8_t *payload, size_t size, bool little, tl_command *command)
{
    const size_t count = payload[2];
    if (payload[0] != PROTOCOL_VERSION || count > TL_MAX_THRUSTERS) {
        return false;
    }
    memset(command, 0, sizeof *command);
    if (payload[1] == TL_CLOCK && count == 0u && size == 3u * WORD_BYTES) {
        command->kind = TL_CLOCK;
        command->now_ns = as_signed(get_word(payload, 1, little));
        command->rate = as_double(get_word(payload, 2, little));
    } else if (payload[1] == TL_CANCEL && count == 0u && size == 2u * WORD_BYTES) {
        command->kind = TL_CANCEL;
        command->number = get_word(payload, 1, little);
    } else if (payload[1] == TL_FIRE && size == (5u + count) * WORD_BYTES) {
        command->kind = TL_FIRE;
        command->number = get_word(payload, 1, little);
        command->fire_at_ns = as_signed(get_word(payload, 2, little));
        command->now_ns = as_signed(get_word(payload, 3, little));
        command->rate = as_double(get_word(payload, 4, little));
        command->count = count;
        for (size_t i = 0; i < count; i++) {
            command->on_time_ns[i] = get_word(payload, 5u + i, little);
        }
    } else {
        return false;
    }
    /* A NaN fails both comparisons. */
    return command->rate >= 0.0 && command->rate <= DBL_MAX &&
           (command->kind == TL_CLOCK || command->number != 0u);
}

bool tl_decode(const tl_framing *framing, const uint8_t *packet, size_t size, tl_command *command)
{
    const bool cfs = framing->headers != TL_HEADERS_CCSDS;
    const bool little = framing->headers == TL_HEADERS_CFS_LE;
    const size_t start = cfs ? CFS_COMMAND_BYTES : PRIMARY_BYTES;
    const size_t covered_from = cfs ? start : 0u;
    const unsigned id = TYPE_COMMAND | (cfs ? HAS_SECONDARY_HEADER : 0u) | framing->command_apid;

    if (size < start + WORD_BYTES + CRC_BYTES || size > TL_MAX_PACKET_BYTES ||
        get(packet, 2, false) != id || get(packet + 4, 2, false) + LENGTH_BIAS != size) {
        return false;
    }
    const size_t end = size - CRC_BYTES;
    if (tl_crc32(packet + covered_from, end - covered_from) !=
        get(packet + end, CRC_BYTES, little)) {
        return false;
    }
    if (cfs && (!checksum_is_right(packet, size) || packet[PRIMARY_BYTES] != packet[start + 1u])) {
        return false;
    }
    return decode_payload(packet + start, end - start, little, command);
}

bool tl_stream_push(tl_stream *stream, const tl_framing *framing, uint8_t byte,
                    tl_command *command)
{
    if (stream->size == sizeof stream->bytes) {
        memcpy(stream->bytes, stream->bytes + TL_MAX_PACKET_BYTES, TL_MAX_PACKET_BYTES);
        stream->size = TL_MAX_PACKET_BYTES;
    }
    stream->bytes[stream->size++] = byte;

    /* Asking whether a packet ends here, and not where one starts, means that no damaged length
     * or unfinished packet can hold up the next. Payloads are whole words, so few sizes can. */
    const size_t start = framing->headers == TL_HEADERS_CCSDS ? PRIMARY_BYTES : CFS_COMMAND_BYTES;
    for (size_t size = start + 2u * WORD_BYTES + CRC_BYTES;
         size <= stream->size && size <= TL_MAX_PACKET_BYTES; size += WORD_BYTES) {
        if (tl_decode(framing, stream->bytes + stream->size - size, size, command)) {
            stream->size = 0;
            return true;
        }
    }
    return false;
}

size_t tl_encode(const tl_framing *framing, tl_kind kind, const tl_report *report,
                 uint16_t sequence_count, uint8_t packet[TL_MAX_PACKET_BYTES])
{
    const bool cfs = framing->headers != TL_HEADERS_CCSDS;
    const bool little = framing->headers == TL_HEADERS_CFS_LE;
    const size_t start = cfs ? CFS_TELEMETRY_BYTES : PRIMARY_BYTES;
    const size_t covered_from = cfs ? start : 0u;
    size_t end = start + WORD_BYTES;

    memset(packet, 0, end);
    packet[start] = PROTOCOL_VERSION;
    packet[start + 1u] = (uint8_t)kind;
    put(packet + end, WORD_BYTES, little, report->number);
    end += WORD_BYTES;
    if (kind == TL_REPORT) {
        packet[start + 2u] = (uint8_t)report->count;
        put(packet + end, WORD_BYTES, little, (uint64_t)report->result);
        end += WORD_BYTES;
        for (size_t i = 0; i < report->count; i++, end += WORD_BYTES) {
            put(packet + end, WORD_BYTES, little, report->on_time_ns[i]);
        }
    }
    put(packet, 2, false, (cfs ? HAS_SECONDARY_HEADER : 0u) | framing->telemetry_apid);
    put(packet + 2, 2, false, UNSEGMENTED | (sequence_count & SEQUENCE_MASK));
    put(packet + 4, 2, false, end + CRC_BYTES - LENGTH_BIAS);
    put(packet + end, CRC_BYTES, little, tl_crc32(packet + covered_from, end - covered_from));
    return end + CRC_BYTES;
}
