/* A ball under a thrust, as an FMI 2 model for model exchange. It starts at the height `lift` times its first thrust.
   It bounces at a state event, and is kicked at a time event. */
#include <stdlib.h>
#include "fmi2Functions.h"

enum { HEIGHT, SPEED, RISE, FALL, THRUST, LIFT, KICK_AT, MOST_BOUNCES, BREAKS_AT, BOUNCES, COUNT };
typedef struct { double r[COUNT], t; int kicked; fmi2CallbackFunctions host; } Ball;
#define B ((Ball *)c)
#define OK { return fmi2OK; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    Ball *ball = calloc(1, sizeof(Ball));
    ball->host = *host;
    ball->r[THRUST] = 5;
    ball->r[KICK_AT] = ball->r[MOST_BOUNCES] = ball->r[BREAKS_AT] = 1e9;
    return ball;
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { B->r[HEIGHT] = 1 + B->r[LIFT] * B->r[THRUST]; OK }
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real t) { B->t = t; OK }
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real out[]) {
    while (n--) out[n] = B->r[at[n]];
    OK
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, const fmi2Real in[]) {
    while (n--) B->r[at[n]] = in[n];
    OK
}
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { while (n--) x[n] = B->r[n]; OK }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { while (n--) B->r[n] = x[n]; OK }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { while (n--) x[n] = 1; OK }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { z[0] = B->r[HEIGHT]; OK }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    dx[0] = B->r[SPEED];
    dx[1] = B->r[THRUST] - 9.81;
    if (B->t <= B->r[BREAKS_AT]) OK
    B->host.logger(B->host.componentEnvironment, "ball", fmi2Error, "logStatusError", "burst after %g s", B->r[BREAKS_AT]);
    return fmi2Error;
}
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean past, fmi2Boolean *event, fmi2Boolean *stop) {
    *event = *stop = fmi2False;
    OK
}
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    if (B->r[HEIGHT] <= 0 && B->r[SPEED] < 0) {
        B->r[HEIGHT] = 1e-300;
        B->r[SPEED] *= -0.8;
        B->host.logger(B->host.componentEnvironment, "ball", fmi2Warning, "logStatusWarning", "bounce %g", ++B->r[BOUNCES]);
    }
    if (!B->kicked && B->t >= B->r[KICK_AT]) B->r[SPEED] += 2, B->kicked = 1;
    *info = (fmi2EventInfo){fmi2False, B->r[BOUNCES] >= B->r[MOST_BOUNCES], fmi2False, fmi2True, !B->kicked, B->r[KICK_AT]};
    OK
}
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean a, fmi2Real b, fmi2Real t, fmi2Boolean d, fmi2Real e) OK
fmi2Status fmi2EnterInitializationMode(fmi2Component c) OK
fmi2Status fmi2EnterEventMode(fmi2Component c) OK
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) OK
fmi2Status fmi2Terminate(fmi2Component c) OK
