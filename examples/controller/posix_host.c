/* A POSIX host for the reference controller: a UDP socket or a serial device, a file for the
 * record, and valves that are only timed and printed. Put your own in open_valves, valves_shut
 * and inhibited.
 */
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE  /* B115200 is not in POSIX. This asks glibc and musl for it, */
#define _DARWIN_C_SOURCE /* and this asks macOS. */

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "tl_controller.h"

#define PATH_BYTES 4096
#define BUSY_TICK_MS 1 /* While a burn is held or burning: how late it may start. */
#define IDLE_TICK_MS 20

static const char USAGE[] =
    "usage: controller -n THRUSTERS -r RECORD_FILE (-u ADDRESS:PORT | -s DEVICE) [options]\n"
    "  -n  the number of thrusters, 1 to 32\n"
    "  -r  the file that keeps the last settled burn\n"
    "  -u  listen for UDP here, such as 127.0.0.1:5600; port 0 takes a free one\n"
    "  -p  the driver's ADDRESS:PORT (default: the sender of the last valid command)\n"
    "  -s  a serial device, at 115200 baud\n"
    "  -H  the headers: ccsds (default), cfs_le or cfs_be\n"
    "  -a  follow a clock of any rate; never with real valves\n";

typedef struct {
    int link;
    bool udp;
    bool peer_is_fixed;
    struct sockaddr_in peer;
    const char *record_path;
    int64_t opened_ns;
    double open_for_ns;
} host;

static volatile sig_atomic_t stopping = 0;

static void stop(int signal_number)
{
    (void)signal_number;
    stopping = 1;
}

static void quit(const char *what, const char *why)
{
    fprintf(stderr, "controller: %s: %s\n", what, why);
    exit(2);
}

static int64_t monotonic_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* The record. It is read back only by the same build, so its bytes are the struct's. */

typedef struct {
    tl_report record;
    uint32_t crc;
} stored_record;

static uint32_t crc_of(const stored_record *stored)
{
    return tl_crc32((const uint8_t *)&stored->record, sizeof stored->record);
}

static bool sync_and_close(int file)
{
    const bool synced = file >= 0 && fsync(file) == 0;
    return file >= 0 && close(file) == 0 && synced;
}

/* Written aside and renamed, so that a power cut leaves the old record or the new one. */
static bool store(void *context, const tl_report *record)
{
    const host *self = context;
    char aside[PATH_BYTES];
    stored_record stored;
    memset(&stored, 0, sizeof stored);
    stored.record.number = record->number;
    stored.record.result = record->result;
    stored.record.count = record->count;
    memcpy(stored.record.on_time_ns, record->on_time_ns, sizeof record->on_time_ns);
    stored.crc = crc_of(&stored);

    snprintf(aside, sizeof aside, "%s.new", self->record_path);
    const int file = open(aside, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    const bool written = file >= 0 && write(file, &stored, sizeof stored) == sizeof stored;
    if (sync_and_close(file) && written && rename(aside, self->record_path) == 0 &&
        sync_and_close(open(dirname(aside), O_RDONLY))) {
        return true;
    }
    fprintf(stderr, "controller: cannot store %s: %s\n", self->record_path, strerror(errno));
    return false;
}

static tl_report load(host *self)
{
    stored_record stored;
    memset(&stored, 0, sizeof stored);
    if (strlen(self->record_path) + sizeof ".new" > PATH_BYTES) {
        quit(self->record_path, "the path is too long");
    }
    const int file = open(self->record_path, O_RDONLY);
    if (file < 0 && errno == ENOENT) {
        if (!store(self, &stored.record)) {
            exit(2);
        }
    } else if (file < 0) {
        quit(self->record_path, strerror(errno));
    } else if (read(file, &stored, sizeof stored) != sizeof stored ||
               stored.crc != crc_of(&stored)) {
        quit(self->record_path, "not a record, or damaged; without it a burn could fire twice");
    } else {
        close(file);
    }
    return stored.record;
}

/* The valves */

static void open_valves(void *context, const tl_command *burn)
{
    host *self = context;
    uint64_t longest_ns = 0;
    self->opened_ns = monotonic_ns();
    printf("fired %" PRIu64 " at %" PRId64 " ns for", burn->number, burn->fire_at_ns);
    for (size_t i = 0; i < burn->count; i++) {
        printf(" %" PRIu64, burn->on_time_ns[i]);
        longest_ns = burn->on_time_ns[i] > longest_ns ? burn->on_time_ns[i] : longest_ns;
    }
    printf("\n");
    self->open_for_ns = burn->rate > 0.0 ? (double)longest_ns / burn->rate : 0.0;
}

static bool valves_shut(void *context, uint64_t delivered_ns[TL_MAX_THRUSTERS])
{
    const host *self = context;
    (void)delivered_ns;
    return (double)(monotonic_ns() - self->opened_ns) >= self->open_for_ns;
}

static bool inhibited(void *context, const tl_command *burn)
{
    (void)context;
    (void)burn;
    return false;
}

/* The link */

static void send_packet(void *context, const uint8_t *packet, size_t size)
{
    const host *self = context;
    ssize_t sent = 0;
    if (!self->udp) {
        sent = write(self->link, packet, size);
    } else if (self->peer.sin_port != 0) {
        sent = sendto(self->link, packet, size, 0, (const struct sockaddr *)&self->peer,
                      sizeof self->peer);
    }
    (void)sent; /* The protocol allows for a packet that is lost or cut short. */
}

static unsigned long whole_number(const char *text, unsigned long most)
{
    char *end;
    const unsigned long value = strtoul(text, &end, 10);
    if (end == text || *end != '\0' || value > most) {
        quit(text, "not a whole number in range");
    }
    return value;
}

static struct sockaddr_in address_of(const char *text)
{
    struct sockaddr_in address;
    char dotted[INET_ADDRSTRLEN] = "";
    const char *colon = strchr(text, ':');
    memset(&address, 0, sizeof address);
    if (colon != NULL && (size_t)(colon - text) < sizeof dotted) {
        memcpy(dotted, text, (size_t)(colon - text));
    }
    if (colon == NULL || inet_pton(AF_INET, dotted, &address.sin_addr) != 1) {
        quit(text, "not an IPv4 address and port, such as 127.0.0.1:5600");
    }
    address.sin_family = AF_INET;
    address.sin_port = htons((uint16_t)whole_number(colon + 1, UINT16_MAX));
    return address;
}

static int open_udp(const char *text)
{
    struct sockaddr_in address = address_of(text);
    socklen_t size = sizeof address;
    const int link = socket(AF_INET, SOCK_DGRAM, 0);
    if (link < 0 || bind(link, (struct sockaddr *)&address, size) != 0 ||
        getsockname(link, (struct sockaddr *)&address, &size) != 0 ||
        fcntl(link, F_SETFL, O_NONBLOCK) != 0) {
        quit(text, strerror(errno));
    }
    printf("listening on udp://%s:%u\n", inet_ntoa(address.sin_addr),
           (unsigned)ntohs(address.sin_port));
    return link;
}

static int open_serial(const char *device)
{
    struct termios line;
    const int link = open(device, O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (link < 0 || tcgetattr(link, &line) != 0) {
        quit(device, strerror(errno));
    }
    line.c_iflag = line.c_oflag = line.c_lflag = 0;
    line.c_cflag = CS8 | CREAD | CLOCAL;
    line.c_cc[VMIN] = 1;
    line.c_cc[VTIME] = 0;
    /* What waited on the line since before this start is of unknown age, so it is flushed. */
    if (cfsetispeed(&line, B115200) != 0 || cfsetospeed(&line, B115200) != 0 ||
        tcsetattr(link, TCSANOW, &line) != 0 || tcflush(link, TCIFLUSH) != 0) {
        quit(device, strerror(errno));
    }
    printf("listening on %s\n", device);
    return link;
}

static void receive_datagram(host *self, tl_controller *controller)
{
    uint8_t packet[TL_MAX_PACKET_BYTES + 1u]; /* One spare, to tell a datagram that is too long. */
    struct sockaddr_in from;
    socklen_t from_size = sizeof from;
    tl_command command;
    const ssize_t size =
        recvfrom(self->link, packet, sizeof packet, 0, (struct sockaddr *)&from, &from_size);
    if (size < 0 || !tl_decode(&controller->config.framing, packet, (size_t)size, &command)) {
        return;
    }
    if (!self->peer_is_fixed) {
        self->peer = from;
    }
    if (from.sin_addr.s_addr == self->peer.sin_addr.s_addr) {
        tl_receive_packet(controller, packet, (size_t)size, monotonic_ns());
    }
}

static void receive_bytes(const host *self, tl_controller *controller)
{
    uint8_t bytes[1024];
    const ssize_t size = read(self->link, bytes, sizeof bytes);
    if (size > 0) {
        tl_receive_bytes(controller, bytes, (size_t)size, monotonic_ns());
    } else {
        /* A line that has hung up is always readable. A held burn must fire all the same. */
        poll(NULL, 0, BUSY_TICK_MS);
    }
}

static tl_headers headers_of(const char *name)
{
    if (strcmp(name, "cfs_le") == 0) {
        return TL_HEADERS_CFS_LE;
    }
    if (strcmp(name, "cfs_be") == 0) {
        return TL_HEADERS_CFS_BE;
    }
    if (strcmp(name, "ccsds") != 0) {
        quit(name, "the headers are ccsds, cfs_le or cfs_be");
    }
    return TL_HEADERS_CCSDS;
}

int main(int argc, char **argv)
{
    static tl_controller controller;
    static host self;
    const tl_hooks hooks = {&self, send_packet, store, open_valves, valves_shut, inhibited};
    tl_config config = {{TL_HEADERS_CCSDS, TL_COMMAND_APID, TL_TELEMETRY_APID}, 0, false};
    const char *udp = NULL;
    const char *device = NULL;

    for (int option; (option = getopt(argc, argv, "n:r:u:p:s:H:ah")) != -1;) {
        switch (option) {
        case 'n': config.thrusters = whole_number(optarg, TL_MAX_THRUSTERS); break;
        case 'r': self.record_path = optarg; break;
        case 'u': udp = optarg; break;
        case 'p': self.peer = address_of(optarg); self.peer_is_fixed = true; break;
        case 's': device = optarg; break;
        case 'H': config.framing.headers = headers_of(optarg); break;
        case 'a': config.any_rate = true; break;
        case 'h': fputs(USAGE, stdout); return 0;
        default: fputs(USAGE, stderr); return 2;
        }
    }
    if (optind != argc || config.thrusters == 0u || self.record_path == NULL ||
        (udp == NULL) == (device == NULL)) {
        fputs(USAGE, stderr);
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGINT, stop);
    signal(SIGTERM, stop);
    signal(SIGPIPE, SIG_IGN);

    const tl_report record = load(&self);
    if (!tl_init(&controller, &config, &hooks, &record, monotonic_ns())) {
        quit(self.record_path, "the record is out of range");
    }
    self.udp = udp != NULL;
    self.link = self.udp ? open_udp(udp) : open_serial(device);

    while (!stopping) {
        struct pollfd waiting = {.fd = self.link, .events = POLLIN};
        const bool busy = controller.holding || controller.burning;
        if (poll(&waiting, 1, busy ? BUSY_TICK_MS : IDLE_TICK_MS) > 0) {
            if (self.udp) {
                receive_datagram(&self, &controller);
            } else {
                receive_bytes(&self, &controller);
            }
        }
        tl_tick(&controller, monotonic_ns());
    }
    close(self.link);
    return 0;
}
