/* Two PI loops for QuadTankMinPhase-v0, as a program that tank-gym can score:
 *   cc -O2 controller.c -o controller && tank-gym bench QuadTankMinPhase-v0 --policy exec:./controller */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What follows this text in the task. A task without it is one that this controller does not fit. */
static char *after(char *task, const char *text) {
    char *place = strstr(task, text);
    if (place) return place + strlen(text);
    fprintf(stderr, "This controller needs a task with %s\n", text);
    exit(1);
}

int main(void) {
    const double kp = 3, ti = 30, tt = 10, lowest = 0, highest = 10;
    static char line[1 << 20];
    double period = 0, x[40], integral[2] = {0, 0};
    int sensors = 2;
    while (fgets(line, sizeof line, stdin)) {
        if (!strncmp(line, "task", 4)) {
            after(line, "\"controlled\": [\"h1\", \"h2\"]");
            after(line, "\"pump_min\": [0.0, 0.0], \"pump_max\": [10.0, 10.0]");
            period = atof(after(line, "\"period\": "));
            /* The scenario decides how many levels a step has. */
            for (char *c = after(line, "\"measured\": [\"h1\", \"h2\""); *c != ']'; c++) sensors += *c == ',';
        }
        if (strncmp(line, "step", 4)) continue;
        char *rest = line + 4;
        for (int i = 0; i < 1 + sensors + 4; i++) x[i] = strtod(rest, &rest);
        double t = x[0], *h = x + 1, *r = h + sensors, *u = r + 2;
        for (int i = 0; i < 2; i++) {
            if (t == 0) integral[i] = u[i]; /* start where the pump stands */
            double error = r[i] - h[i], wanted = kp * error + integral[i];
            u[i] = wanted < lowest ? lowest : wanted > highest ? highest : wanted;
            integral[i] += period * (kp / ti * error + (u[i] - wanted) / tt);
        }
        printf("%.9g %.9g\n", u[0], u[1]);
        fflush(stdout); /* or the answer never arrives */
    }
    return 0;
}
