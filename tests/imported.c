/* Imported functions for the tests. With -DREAL_HEADER the declarations are the AMPL Solver Library's own. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef REAL_HEADER
#define No_AE_redefs
#define NO_STDIO1
#include "funcadd.h"
#else
typedef struct AmplExports AmplExports;
typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    char *dig;
    void *funcinfo;
    AmplExports *AE;
    void *f, *tva;
    char *Errmsg;
    void *TMI;
} arglist;
struct AmplExports {
    FILE *StdErr;
    void (*Addfunc)(const char *, double (*)(arglist *), int, int, void *, AmplExports *);
    long ASLdate;
    void *FprintF;
    int (*PrintF)(const char *, ...);
    int (*SprintF)(char *, const char *, ...);
    void *unused[5];
    void (*AtExit)(AmplExports *, void (*)(void *), void *);
    void *AtReset;
    void *(*Tempmem)(void *, size_t);
};
#endif

/* The length of any number of arguments, which heeds `dig`. */
static double length(arglist *al) {
    double total = 0;
    for (int i = 0; i < al->nr; i++) total += al->ra[i] * al->ra[i];
    total = sqrt(total);
    for (int j = 0; al->derivs && j < al->nr; j++) {
        if (al->dig && al->dig[j]) continue;
        al->derivs[j] = al->ra[j] / total;
        for (int i = 0; al->hes && i <= j; i++)
            al->hes[i + j * (j + 1) / 2] = ((i == j) - al->ra[i] * al->ra[j] / total / total) / total;
    }
    return total;
}

/* scaled(a, "text", b) = strlen("text") * a^2 * log(b). `funcinfo` is the highest order that it gives. */
static double scaled(arglist *al) {
    double size = strlen(al->sa[-al->at[1] - 1]), a = al->ra[al->at[0]], b = al->ra[al->at[2]];
    int order = (int)(size_t)al->funcinfo;
    if (b <= 0) {
        al->Errmsg = al->AE->Tempmem(al->TMI, 100);
        al->AE->SprintF(al->Errmsg, "b is %g", b);
        return 0;
    }
    if (al->derivs && order < 1) al->Errmsg = "'no slopes";
    else if (al->derivs) {
        al->derivs[0] = 2 * size * a * log(b), al->derivs[1] = size * a * a / b;
        if (al->hes && order < 2) al->Errmsg = "\"no curvature";
        else if (al->hes)
            al->hes[0] = 2 * size * log(b), al->hes[1] = 2 * size * a / b, al->hes[2] = -size * a * a / b / b;
    }
    return size * a * a * log(b);
}

static double silent(arglist *al) { return exp(al->ra[0]); } /* leaves its derivatives at 0 */

static double letters(arglist *al) { return al->n ? strlen(al->sa[0]) : 42; }

static void farewell(void *ae) { ((AmplExports *)ae)->PrintF("farewell\n"); }

#ifdef REAL_HEADER
static int by_factor(const void *a, const void *b, void *factor) {
    return *(int *)factor * (*(const int *)a - *(const int *)b);
}

/* 0 if the services, from the first of the table to the last, stand where the header has them. */
static double services(arglist *al) {
    AmplExports *ae = al->AE;
    char text[32];
    int items[] = {1, 3, 2}, factor = -1, number = 0;
    FILE *file = ae->Tmpfile();
    ae->Qsortv(items, 3, sizeof *items, by_factor, &factor);
    ae->SnprintF(text, sizeof text, "%d%d%d", items[0], items[1], items[2]);
    ae->FprintF(file, "%s ", text), ae->Fputs("7", file), ae->Fflush(file), ae->Rewind(file);
    ae->Fscanf(file, "%d", &number), ae->Ungetc('x', file);
    int is_right = number == 321 && ae->Fgetc(file) == 'x' && ae->Strtod(ae->Fgets(text, 9, file), 0) == 7;
    is_right &= ae->Getenv("PATH") == getenv("PATH") && ae->StdOut == stderr && ae->VsnprintF == vsnprintf;
    return ae->Fclose(file) || !is_right;
}
#endif

void funcadd_ASL(AmplExports *ae) {
    ae->Addfunc("length", length, 0, -2, 0, ae);
    ae->Addfunc("scaled", scaled, 1, 3, (void *)2, ae);
    ae->Addfunc("sloped", scaled, 1, 3, (void *)1, ae);
    ae->Addfunc("bare", scaled, 1, 3, (void *)0, ae);
    ae->Addfunc("silent", silent, 0, 1, 0, ae);
    ae->Addfunc("letters", letters, 1, -1, 0, ae);
    ae->Addfunc("random", silent, 4, 1, 0, ae);
#ifdef REAL_HEADER
    ae->Addfunc("services", services, 0, 0, 0, ae);
#endif
    if (getenv("IMPORTED_TALKS")) ae->PrintF("greetings\n"), ae->AtExit(ae, farewell, ae);
}
