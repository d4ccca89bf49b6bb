/* A Modbus device built on libmodbus, for tests and benchmarks. It listens on loopback only.
 *
 *   modbus_peer tcp|rtu-tcp PORT...    or    modbus_peer rtu LINK   (makes a pty, and LINK to it)
 *
 * Each line on standard input is a command, answered by one line. All units share one memory.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#define ADDRESSES 65536
#define MOST_FDS 4096

static modbus_t *context;
static modbus_mapping_t *memory;
static int is_rtu, is_serial, relay[2];
static struct pollfd fds[MOST_FDS];
static long opened_ms[MOST_FDS], used_ms[MOST_FDS];
static int fd_count, first_client;
static char hole[ADDRESSES], dead[256];
static unsigned char *turns[256];
static float *shifts[256];

/* "NAME VALUE" sets one of these, and "NAME" alone reads it. */
static long moving;         /* holding registers are float32, and each changes at every read */
static long noisy;          /* they change at random, and not in a fixed round */
static long max_count = 125;
static long dead_reply;     /* the exception for a dead unit; 0 is silence */
static long delay_ms;       /* before a reply */
static long delay_at = -1;  /* delay only the next read of this address */
static long idle_ms;        /* close a connection that is idle for this long */
static long warm_up_ms;     /* close a connection that speaks sooner than this */
static long one_client;
static long local_echo;
static long requests, writes, connections, largest, refusals, last_function;
static const struct { const char *name; long *value; } knobs[] = {
    {"moving", &moving}, {"max_count", &max_count}, {"dead_reply", &dead_reply}, {"delay_ms", &delay_ms},
    {"delay_at", &delay_at}, {"idle_ms", &idle_ms}, {"warm_up_ms", &warm_up_ms}, {"one_client", &one_client},
    {"local_echo", &local_echo}, {"requests", &requests}, {"writes", &writes}, {"connections", &connections},
    {"largest", &largest}, {"refusals", &refusals}, {"last_function", &last_function},
    {"noisy", &noisy},
};

static long now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void watch(int fd) {
    opened_ms[fd_count] = used_ms[fd_count] = now_ms();
    fds[fd_count++] = (struct pollfd){fd, POLLIN, 0};
}

static void drop(int at) {
    close(fds[at].fd);
    fds[at] = fds[--fd_count];
    opened_ms[at] = opened_ms[fd_count];
    used_ms[at] = used_ms[fd_count];
}

static long next_number(void) {
    char *word = strtok(NULL, " \n");
    return word ? strtol(word, NULL, 0) : -2;
}

/* set TABLE ADDRESS VALUE...  |  get TABLE ADDRESS  |  hole FIRST LAST 0|1  |  dead UNIT 0|1
 * shift UNIT ADDRESS AMOUNT, which is added to that moving float */
static long command(char *line) {
    char *name = strtok(line, " \n");
    if (!strcmp(name, "set") || !strcmp(name, "get")) {
        char table = *strtok(NULL, " \n");
        uint8_t *bits = table == 'c' ? memory->tab_bits : table == 'd' ? memory->tab_input_bits : NULL;
        uint16_t *words = table == 'h' ? memory->tab_registers : memory->tab_input_registers;
        long at = next_number();
        if (*name == 'g') return bits ? bits[at] : words[at];
        for (long value; (value = next_number()) >= 0; at++) {
            if (bits) bits[at] = value; else words[at] = value;
        }
        return 0;
    }
    long first = next_number();
    if (!strcmp(name, "hole")) {
        long last = next_number();
        memset(hole + first, next_number(), last - first + 1);
        return 0;
    }
    if (!strcmp(name, "shift")) {
        if (!shifts[first]) shifts[first] = calloc(ADDRESSES / 2, sizeof(float));
        long at = next_number() / 2;
        return shifts[first][at] = next_number();
    }
    if (!strcmp(name, "dead")) return dead[first] = next_number();
    for (size_t at = 0; at < sizeof knobs / sizeof *knobs; at++) {
        if (!strcmp(name, knobs[at].name)) return first == -2 ? *knobs[at].value : (*knobs[at].value = first);
    }
    fprintf(stderr, "unknown command %s\n", name);
    exit(2);
}

/* Unless shifted, values stay between 50 and 50.25, in order ABCD, at even addresses. */
static void move_floats(int unit, int start, int count) {
    if (!turns[unit]) turns[unit] = calloc(ADDRESSES / 2, 1);
    for (int at = start / 2; at < (start + count) / 2 && at < ADDRESSES / 2; at++) {
        float value = 50 + (unsigned char)(37 * ++turns[unit][at] + 11 * at) * 0.00097f;
        if (noisy) value = 50 + (drand48() + drand48()) / 8;
        if (shifts[unit]) value += shifts[unit][at];
        uint32_t bits;
        memcpy(&bits, &value, sizeof bits);
        memory->tab_registers[2 * at] = bits >> 16;
        memory->tab_registers[2 * at + 1] = bits;
    }
}

/* libmodbus serves one RTU unit, so learn the unit from the frame before handing it over. */
static int receive_rtu(int fd, uint8_t *request) {
    uint8_t frame[MODBUS_RTU_MAX_ADU_LENGTH];
    int length = read(fd, frame, 8);
    if (length <= 0) return -1;
    if (length < 8) return 0;
    int rest = frame[1] == 22 ? 2 : frame[1] == 15 || frame[1] == 16 ? frame[6] + 1 : 0;
    if (rest && read(fd, frame + 8, rest) != rest) return 0;
    length += rest;
    if (local_echo && write(fd, frame, length) < 0) return -1;
    if (write(relay[1], frame, length) < 0) return -1;
    modbus_set_slave(context, frame[0]);
    modbus_set_socket(context, relay[0]);
    length = modbus_receive(context, request);
    modbus_set_socket(context, fd);
    return length < 0 ? 0 : length;
}

static int serve(int fd) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    modbus_set_socket(context, fd);
    int length = is_rtu ? receive_rtu(fd, request) : modbus_receive(context, request);
    if (length <= 0) return length;
    uint8_t *pdu = request + modbus_get_header_length(context);
    int unit = pdu[-1], start = pdu[1] << 8 | pdu[2], count = pdu[3] << 8 | pdu[4];
    int is_read = pdu[0] <= 4, of_registers = pdu[0] == 3 || pdu[0] == 4;
    requests++;
    if (dead[unit]) return dead_reply ? modbus_reply_exception(context, request, dead_reply) : 0;
    if (!is_read) writes++, last_function = pdu[0];
    if (of_registers && count > largest) largest = count;
    if (of_registers && count > max_count) return refusals++, modbus_reply_exception(context, request, 3);
    if (start + count <= ADDRESSES && memchr(hole + start, 1, is_read ? count : 1)) {
        return refusals++, modbus_reply_exception(context, request, 2);
    }
    if (moving && pdu[0] == 3) move_floats(unit, start, count);
    if (delay_ms && (delay_at < 0 || delay_at == start)) {
        usleep(1000 * delay_ms);
        if (delay_at >= 0) delay_ms = 0;
    }
    return modbus_reply(context, request, length, memory);
}

static void listen_on(int port) {
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int fd = socket(AF_INET, SOCK_STREAM, 0), yes = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) || listen(fd, 1024)) perror("listen"), exit(1);
    watch(fd);
}

static void open_pty(const char *link) {
    struct termios line;
    int fd = posix_openpt(O_RDWR | O_NOCTTY);
    if (fd < 0 || grantpt(fd) || unlockpt(fd)) perror("pty"), exit(1);
    /* Held open, so that the line stays up between clients. */
    int other_end = open(ptsname(fd), O_RDWR | O_NOCTTY);
    tcgetattr(other_end, &line);
    cfmakeraw(&line);
    tcsetattr(other_end, TCSANOW, &line);
    unlink(link);
    if (symlink(ptsname(fd), link)) perror("link"), exit(1);
    watch(fd);
}

static void accept_client(int listener) {
    int fd = accept(listener, NULL, NULL), yes = 1;
    if (fd < 0) return;
    connections++;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
    if (fd_count == MOST_FDS || (one_client && fd_count > first_client)) close(fd); else watch(fd);
}

static void answer_command(void) {
    char *line = NULL;
    size_t size = 0;
    if (getline(&line, &size, stdin) < 0) exit(0);
    printf("%ld\n", command(line));
    fflush(stdout);
    free(line);
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    signal(SIGPIPE, SIG_IGN);
    is_serial = !strcmp(argv[1], "rtu");
    is_rtu = is_serial || !strcmp(argv[1], "rtu-tcp");
    context = is_rtu ? modbus_new_rtu("unused", 19200, 'N', 8, 1) : modbus_new_tcp("127.0.0.1", 0);
    memory = modbus_mapping_new(ADDRESSES, ADDRESSES, ADDRESSES, ADDRESSES);
    if (pipe(relay)) return 1;
    watch(STDIN_FILENO);
    /* Commands up to "listen" set the device up before any client can see it. */
    char *line = NULL;
    size_t size = 0;
    while (getline(&line, &size, stdin) > 0 && strcmp(line, "listen\n")) printf("%ld\n", command(line)), fflush(stdout);
    for (int at = 2; at < argc; at++) is_serial ? open_pty(argv[at]) : listen_on(atoi(argv[at]));
    first_client = fd_count;
    puts("0");
    fflush(stdout);
    for (;;) {
        poll(fds, fd_count, idle_ms ? 5 : -1);
        long now = now_ms();
        for (int at = fd_count - 1; at >= first_client; at--) {
            if (!fds[at].revents) {
                if (idle_ms && now - used_ms[at] > idle_ms) drop(at);
            } else if (now - opened_ms[at] < warm_up_ms || serve(fds[at].fd) < 0) {
                drop(at);
            } else {
                used_ms[at] = now;
            }
        }
        for (int at = 1; at < first_client; at++) {
            if (fds[at].revents && is_serial) serve(fds[at].fd);
            else if (fds[at].revents) accept_client(fds[at].fd);
        }
        if (fds[0].revents) answer_command();
    }
}
