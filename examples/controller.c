/* Two PI loops for QuadTankMinPhase-v0, as a program that tank-gym can score:
 *   cc -O2 controller.c -o controller && tank-gym bench QuadTankMinPhase-v0 --policy exec:./controller */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LOOPS = 2 }; /* loop i holds tank i with pump i */

static const double KP = 3;  /* V/cm */
static const double TI = 30; /* the integral time, in s */
static const double TT = 10; /* the tracking time of the anti-windup, in s */
static const double PUMP_MIN = 0, PUMP_MAX = 10;

static double period;
static int sensors;
static double integral[LOOPS];

/* The rest of the task after this text. A task without the text is one that this controller does not fit. */
static char *require_text(char *task, const char *text) {
    char *found = strstr(task, text);
    if (!found) {
        fprintf(stderr, "This controller needs a task with %s\n", text);
        exit(1);
    }
    return found + strlen(text);
}

/* The task is one line of JSON. */
static void read_task(char *task) {
    require_text(task, "\"controlled\": [\"h1\", \"h2\"]");
    require_text(task, "\"pump_min\": [0.0, 0.0], \"pump_max\": [10.0, 10.0]");
    period = atof(require_text(task, "\"period\": "));
    /* The scenario decides how many levels are measured. Each one after h1 and h2 follows a comma. */
    sensors = LOOPS;
    for (char *c = require_text(task, "\"measured\": [\"h1\", \"h2\""); *c != ']'; c++) {
        if (*c == ',') sensors++;
    }
}

static double saturated(double setting) {
    if (setting < PUMP_MIN) return PUMP_MIN;
    if (setting > PUMP_MAX) return PUMP_MAX;
    return setting;
}

/* The numbers of a step are the time, the levels, the set-points and the last pump settings. */
static void answer_step(char *numbers) {
    double levels[LOOPS], setpoints[LOOPS], pumps[LOOPS];
    double time = strtod(numbers, &numbers); /* strtod reads a number, and moves the pointer past it */
    for (int i = 0; i < sensors; i++) {
        double level = strtod(numbers, &numbers);
        if (i < LOOPS) levels[i] = level;
    }
    for (int i = 0; i < LOOPS; i++) setpoints[i] = strtod(numbers, &numbers);
    for (int i = 0; i < LOOPS; i++) pumps[i] = strtod(numbers, &numbers);

    for (int i = 0; i < LOOPS; i++) {
        if (time == 0) integral[i] = pumps[i]; /* a bumpless start */
        double error = setpoints[i] - levels[i];
        double command = KP * error + integral[i];
        pumps[i] = saturated(command);
        integral[i] += period * (KP / TI * error + (pumps[i] - command) / TT);
    }
    printf("%.9g %.9g\n", pumps[0], pumps[1]);
    fflush(stdout); /* or the answer never arrives */
}

int main(void) {
    static char line[1 << 20];
    while (fgets(line, sizeof line, stdin)) {
        if (strncmp(line, "task", 4) == 0) read_task(line);
        if (strncmp(line, "step", 4) == 0) answer_step(line + 4);
    }
    return 0;
}
