/* Two PI loops for QuadTankMinPhase-v0, as a program that tank-gym can score:
 *   cc -O2 controller.c -o controller && tank-gym bench QuadTankMinPhase-v0 --policy exec:./controller */
#include <stdio.h>
#include <string.h>

int main(void) {
    const double kp = 3, ti = 30, tt = 10, period = 1, lowest = 0, highest = 10;
    static char line[1 << 20];
    double t, h[4], r[2], u[2], integral[2] = {0, 0};
    while (fgets(line, sizeof line, stdin)) {
        if (strncmp(line, "step", 4)) continue; /* the task, or a reset */
        sscanf(line + 4, "%lf %lf %lf %lf %lf %lf %lf %lf %lf", &t, h, h + 1, h + 2, h + 3, r, r + 1, u, u + 1);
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
