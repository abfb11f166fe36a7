/* A heater, as an FMU for FMI 2 and FMI 3 that refuses any call which the standard forbids.

   Reference  0: T, a state       100*der(T) = u - T       4: its derivative
              1: u, an input                               5: fail: the status that a step returns; 9 asks to terminate
              2: y, an output     LAG*der(y) = T - y       6: in FMI 3, the array w = [T, 2*T]
              3: rise, an output  T - 300                  7: in FMI 3, a Float32 array; T follows u + sum(offset)

   With LAG above 0, y is a state that the FMU does not show. With COLD, a step needs u above 320. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

enum { NONE, INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, FAILED = 8, FATAL = 16 };
enum { OK = 0, ERROR = 3 };
static int mode = NONE, instances = 0;
static double v[6], offset[2], now;

static int refuse(void) { mode = mode == FATAL ? FATAL : FAILED; return ERROR; }
#define ONLY(modes) if (!(mode & (modes))) return refuse()
#define ALIVE (INSTANTIATED | INITIALISING | STEPPING | FAILED)

static int reset(void) { v[0] = v[1] = 300; v[5] = offset[0] = offset[1] = now = 0; mode = INSTANTIATED; return OK; }
static void *instantiate(void) { if (mode != NONE || instances++ == INSTANCES) return NULL; reset(); return v; }
static void release(void) { if (mode == FATAL) *(volatile int *)NULL = 0; mode = NONE; }
static int enter(void) { ONLY(INSTANTIATED); mode = INITIALISING; return OK; }
static int leave(void) { ONLY(INITIALISING); v[2] = v[0]; mode = STEPPING; return OK; }

static int set(const unsigned *references, size_t count, const double *values, int input_modes) {
    for (size_t i = 0; i < count; i++) {
        unsigned at = references[i];
        ONLY(at == 1 ? input_modes : at == 0 || at == 5 ? INSTANTIATED | INITIALISING : 0);
        v[at] = values[i];
    }
    return OK;
}

static int get(const unsigned *references, size_t count, double *values) {
    ONLY(INITIALISING | STEPPING);
    v[3] = v[0] - 300;
    for (size_t i = 0; i < count; i++)
        if (references[i] == 6) { *values++ = v[0]; *values++ = 2 * v[0]; } else *values++ = v[references[i]];
    return OK;
}

static int step(double from, double duration) {
    ONLY(STEPPING);
    if (fabs(from - now) > 1e-9 * (1 + now) || duration <= 0 || (COLD && v[1] < 320)) return refuse();
    if (v[5]) { mode = v[5] == 4 ? FATAL : FAILED; return v[5]; }
    double u = v[1] + offset[0] + offset[1], gap = v[0] - u, lag = LAG, part = gap * 100 / (100 - lag);
    v[0] = u + gap * exp(-duration / 100);
    v[2] = lag ? u + part * exp(-duration / 100) + (v[2] - u - part) * exp(-duration / lag) : v[0];
    now += duration;
    return OK;
}

void *fmi2Instantiate(void) { return instantiate(); }
void fmi2FreeInstance(void) { release(); }
int fmi2Reset(void) { ONLY(ALIVE); return reset(); }
int fmi2Terminate(void) { ONLY(STEPPING); return OK; }
int fmi2SetupExperiment(void) { ONLY(INSTANTIATED); return OK; }
int fmi2EnterInitializationMode(void) { return enter(); }
int fmi2ExitInitializationMode(void) { return leave(); }
int fmi2SetReal(void *c, unsigned *r, size_t n, double *x) { return set(r, n, x, INITIALISING | STEPPING); }
int fmi2GetReal(void *c, unsigned *r, size_t n, double *x) { return get(r, n, x); }
int fmi2DoStep(void *c, double from, double duration) { return step(from, duration); }

void *fmi3InstantiateCoSimulation(void) { return instantiate(); }
void fmi3FreeInstance(void) { release(); }
int fmi3Reset(void) { return fmi2Reset(); }
int fmi3Terminate(void) { return fmi2Terminate(); }
int fmi3EnterInitializationMode(void) { return enter(); }
int fmi3ExitInitializationMode(void) { return leave(); }
int fmi3SetFloat64(void *c, unsigned *r, size_t n, double *x) { return set(r, n, x, ALIVE - FAILED); }
int fmi3GetFloat64(void *c, unsigned *r, size_t n, double *x) { return get(r, n, x); }
int fmi3SetFloat32(void *c, unsigned *r, size_t n, float *x, size_t values) {
    ONLY(n == 1 && *r == 7 && values == 2 ? INSTANTIATED | INITIALISING : 0);
    offset[0] = x[0], offset[1] = x[1];
    return OK;
}
int fmi3DoStep(void *c, double from, double duration, bool keeps, bool *event, bool *terminate) {
    *terminate = v[5] == 9;
    return *terminate ? OK : step(from, duration);
}
