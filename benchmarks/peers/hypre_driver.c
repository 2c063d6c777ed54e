/* Times hypre on one system, whose rows are shared among MPI ranks.
 *
 *   hypre_driver FILE pfmg   AXES PLANES ROWS COLUMNS SYMMETRIC  TOLERANCE KRYLOV RELAX RAP SKIP  [TOLERANCE ...]
 *   hypre_driver FILE boomer AXES SIZE   ENTRIES 0    SYMMETRIC  TOLERANCE KRYLOV AGGRESSIVE 0 0  [TOLERANCE ...]
 *
 * FILE holds float64. For PFMG: the stencil at each node (the centre, then back along x, y and z, then forward),
 * and the right-hand side. For BoomerAMG: a CSR matrix's row starts, columns and values, and the right-hand side.
 * Run k prints its seconds (set-up plus solve) and iterations, and writes its solution to FILE.k.
 *
 * If there is a FILE.steps, a run takes Crank-Nicolson steps with its one set-up. The matrix is then 2C/dt + A. The file
 * holds the number of steps, how many of the first are two backward Euler halves each, and every how many u is kept;
 * then 2C/dt, and u. FILE.k gets each u that is kept.
 *
 * If there is a FILE.points, a run solves with its one set-up for a flow of 1 from each of some nodes to a last one. The
 * file holds the number of solves, and the nodes. FILE.k gets each u.
 */
#include <HYPRE.h>
#include <HYPRE_parcsr_ls.h>
#include <HYPRE_struct_ls.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define WORLD MPI_COMM_WORLD
#define FIRST_RUN 8

static int rank, ranks;

static double *transfer(const char *path, size_t start, size_t count, double *values) {
  MPI_File file;
  if (MPI_File_open(WORLD, path, values ? MPI_MODE_CREATE | MPI_MODE_WRONLY : MPI_MODE_RDONLY, MPI_INFO_NULL, &file))
    MPI_Abort(WORLD, 1);
  if (values)
    MPI_File_write_at(file, start * sizeof(double), values, count, MPI_DOUBLE, MPI_STATUS_IGNORE);
  else
    MPI_File_read_at(file, start * sizeof(double), values = malloc(count * sizeof(double)), count, MPI_DOUBLE,
                     MPI_STATUS_IGNORE);
  MPI_File_close(&file);
  return values;
}

static struct {
  int count, halved, every;
  size_t size;
  double *storing, *u, *source, *work, *last, *before, *kept, *points;
} steps;

static void read_steps(char **argv, size_t size, size_t first, size_t mine, double *source) {
  char path[4200];
  snprintf(path, sizeof path, "%s.points", argv[1]);
  if (!access(path, R_OK)) {
    steps.count = *transfer(path, 0, 1, NULL), steps.every = 1, steps.size = size, steps.work = malloc(mine * sizeof(double));
    steps.points = transfer(path, 1, steps.count + 1, NULL), steps.kept = malloc(steps.count * mine * sizeof(double));
  }
  snprintf(path, sizeof path, "%s.steps", argv[1]);
  if (access(path, R_OK)) return;
  double *head = transfer(path, 0, 3, NULL);
  steps.count = head[0], steps.halved = head[1], steps.every = head[2], steps.size = size, steps.source = source;
  steps.storing = transfer(path, 3 + first, mine, NULL), steps.work = malloc(mine * sizeof(double));
  double **copies[] = {&steps.u, &steps.last, &steps.before};
  for (int k = 0; k < 3; k++) *copies[k] = transfer(path, 3 + size + first, mine, NULL);
  steps.kept = malloc(steps.count / steps.every * mine * sizeof(double));
}

/* Each solve gives u half a step on, and starts from the line through the last two. */
#define STEP(SOLVE)                                                                                   \
  for (int step = 0; step < steps.count; step++) {                                                    \
    for (int half = 0, halved = step < steps.halved; half <= halved; half++) {                        \
      for (size_t n = 0; n < mine; n++) steps.work[n] = steps.storing[n] * steps.u[n] + steps.source[n]; \
      SET(b, steps.work);                                                                             \
      for (size_t n = 0; n < mine; n++) steps.before[n] = 2 * steps.last[n] - steps.before[n];        \
      SET(x, steps.before);                                                                           \
      SOLVE;                                                                                          \
      double *w = steps.before;                                                                       \
      GET(x, w);                                                                                      \
      steps.before = steps.last, steps.last = w;                                                      \
      for (size_t n = 0; n < mine; n++) steps.u[n] = halved ? w[n] : 2 * w[n] - steps.u[n];           \
    }                                                                                                 \
    if ((step + 1) % steps.every == 0) memcpy(steps.kept + step / steps.every * mine, steps.u, mine * sizeof(double)); \
  }

#define FROM_POINTS(SOLVE)                                                                      \
  for (int k = 0; k < steps.count; k++) {                                                       \
    memset(steps.work, 0, mine * sizeof(double));                                               \
    SET(x, steps.work);                                                                         \
    size_t in = (size_t)steps.points[k] - first, out = (size_t)steps.points[steps.count] - first; \
    if (in < mine) steps.work[in] = 1;                                                          \
    if (out < mine) steps.work[out] = -1;                                                       \
    SET(b, steps.work);                                                                         \
    SOLVE;                                                                                      \
    GET(x, steps.kept + k * mine);                                                              \
  }

static void report(char **argv, int at, double seconds, int iterations, size_t first, size_t mine, double *values) {
  char path[4200];
  if (rank == 0) printf("%.6f %d\n", seconds, iterations);
  snprintf(path, sizeof path, "%s.%d", argv[1], (at - FIRST_RUN) / 5);
  if (!steps.count) transfer(path, first, mine, values);
  for (int k = 0; steps.count && k < steps.count / steps.every; k++)
    transfer(path, k * steps.size + first, mine, steps.kept + k * mine);
}

/* The Krylov solvers differ only in their prefix and in how they name the tolerance's norm. */
#define RUN(PREFIX, PRECONDITIONER, EXTRA)                                       \
  PREFIX##Create(WORLD, &outer);                                                 \
  PREFIX##SetTol(outer, atof(argv[at]));                                         \
  PREFIX##SetMaxIter(outer, 200);                                                \
  EXTRA;                                                                         \
  PREFIX##SetPrecond(outer, PRECONDITIONER##Solve, PRECONDITIONER##Setup, inner); \
  PREFIX##Setup(outer, a, b, x);                                                 \
  if (!steps.count) PREFIX##Solve(outer, a, b, x);                               \
  else if (steps.points) FROM_POINTS(PREFIX##Solve(outer, a, b, x))              \
  else STEP(PREFIX##Solve(outer, a, b, x))                                       \
  seconds = MPI_Wtime() - started;                                               \
  PREFIX##GetNumIterations(outer, &iterations);                                  \
  PREFIX##Destroy(outer)

#define RUN_CHOSEN(FAMILY, PRECONDITIONER)                                \
  if (atoi(argv[at + 1]) == 0) {                                          \
    RUN(FAMILY##PCG, PRECONDITIONER, FAMILY##PCGSetTwoNorm(outer, 1));    \
  } else if (atoi(argv[at + 1]) == 1) {                                   \
    RUN(FAMILY##BiCGSTAB, PRECONDITIONER, );                              \
  } else {                                                                \
    RUN(FAMILY##GMRES, PRECONDITIONER, FAMILY##GMRESSetKDim(outer, 10));  \
  }

static HYPRE_StructVector on_grid(HYPRE_StructGrid grid, int *low, int *high, double *values) {
  HYPRE_StructVector vector;
  HYPRE_StructVectorCreate(WORLD, grid, &vector);
  HYPRE_StructVectorInitialize(vector);
  if (values) HYPRE_StructVectorSetBoxValues(vector, low, high, values);
  HYPRE_StructVectorAssemble(vector);
  return vector;
}

#define SET(vector, values) HYPRE_StructVectorSetBoxValues(vector, low, high, values)
#define GET(vector, values) HYPRE_StructVectorGetBoxValues(vector, low, high, values)

static void pfmg(int argc, char **argv) {
  int axes = atoi(argv[3]), symmetric = atoi(argv[7]), all = 2 * axes + 1, taps = symmetric ? axes + 1 : all;
  int low[3] = {1, 1, 1}, high[3] = {atoi(argv[6]), atoi(argv[5]), atoi(argv[4])}, slabs = high[axes - 1];
  size_t size = (size_t)high[0] * high[1] * high[2], slab = size / slabs;
  low[axes - 1] = slabs * rank / ranks + 1, high[axes - 1] = slabs * (rank + 1) / ranks;
  size_t first = (low[axes - 1] - 1) * slab, mine = high[axes - 1] * slab - first;

  HYPRE_StructGrid grid;
  HYPRE_StructGridCreate(WORLD, axes, &grid);
  HYPRE_StructGridSetExtents(grid, low, high);
  HYPRE_StructGridAssemble(grid);
  HYPRE_StructStencil stencil;
  HYPRE_StructStencilCreate(axes, taps, &stencil);
  int entries[7] = {0, 1, 2, 3, 4, 5, 6};
  for (int k = 0; k < taps; k++) {
    int offset[3] = {0, 0, 0};
    if (k) offset[(k - 1) % axes] = k > axes ? 1 : -1;
    HYPRE_StructStencilSetElement(stencil, k, offset);
  }
  HYPRE_StructMatrix a;
  HYPRE_StructMatrixCreate(WORLD, grid, stencil, &a);
  HYPRE_StructMatrixSetSymmetric(a, symmetric);
  HYPRE_StructMatrixInitialize(a);
  double *values = transfer(argv[1], all * first, all * mine, NULL);
  for (size_t n = 0; n < mine; n++)
    for (int k = 0; k < taps; k++) values[taps * n + k] = values[all * n + k];
  HYPRE_StructMatrixSetBoxValues(a, low, high, taps, entries, values);
  HYPRE_StructMatrixAssemble(a);
  free(values);
  HYPRE_StructVector b = on_grid(grid, low, high, values = transfer(argv[1], all * size + first, mine, NULL));
  read_steps(argv, size, first, mine, values);

  for (int at = FIRST_RUN, iterations; at + 4 < argc; at += 5) {
    HYPRE_StructVector x = on_grid(grid, low, high, NULL);
    HYPRE_StructSolver inner, outer;
    MPI_Barrier(WORLD);
    double started = MPI_Wtime(), seconds;
    HYPRE_StructPFMGCreate(WORLD, &inner);
    HYPRE_StructPFMGSetMaxIter(inner, 1);
    HYPRE_StructPFMGSetTol(inner, 0);
    HYPRE_StructPFMGSetZeroGuess(inner);
    HYPRE_StructPFMGSetRelaxType(inner, atoi(argv[at + 2]));
    HYPRE_StructPFMGSetRAPType(inner, atoi(argv[at + 3]));
    HYPRE_StructPFMGSetSkipRelax(inner, atoi(argv[at + 4]));
    RUN_CHOSEN(HYPRE_Struct, HYPRE_StructPFMG)
    GET(x, values);
    report(argv, at, seconds, iterations, first, mine, values);
    HYPRE_StructPFMGDestroy(inner);
    HYPRE_StructVectorDestroy(x);
  }
}

static HYPRE_IJVector in_rows(int first, int mine, int *rows, double *values, HYPRE_ParVector *object) {
  HYPRE_IJVector vector;
  HYPRE_IJVectorCreate(WORLD, first, first + mine - 1, &vector);
  HYPRE_IJVectorSetObjectType(vector, HYPRE_PARCSR);
  HYPRE_IJVectorInitialize(vector);
  if (values) HYPRE_IJVectorSetValues(vector, mine, rows, values);
  HYPRE_IJVectorAssemble(vector);
  HYPRE_IJVectorGetObject(vector, (void **)object);
  return vector;
}

#undef SET
#undef GET
#define SET(vector, values) HYPRE_IJVectorSetValues(vector##_by_rows, mine, NULL, values)
#define GET(vector, values) HYPRE_IJVectorGetValues(vector##_by_rows, mine, NULL, values)

static void boomer(int argc, char **argv) {
  size_t size = atol(argv[4]), entries = atol(argv[5]), first = size * rank / ranks;
  size_t mine = size * (rank + 1) / ranks - first;
  double *starts = transfer(argv[1], first, mine + 1, NULL);
  size_t begin = starts[0], count = starts[mine] - begin;
  double *given = transfer(argv[1], size + 1 + begin, count, NULL);
  int *rows = malloc(mine * sizeof(int)), *lengths = malloc(mine * sizeof(int)), *columns = malloc(count * sizeof(int));
  for (size_t n = 0; n < mine; n++) rows[n] = first + n, lengths[n] = starts[n + 1] - starts[n];
  for (size_t k = 0; k < count; k++) columns[k] = given[k];
  free(given);

  HYPRE_IJMatrix matrix;
  HYPRE_ParCSRMatrix a;
  HYPRE_ParVector b, x;
  HYPRE_IJMatrixCreate(WORLD, first, first + mine - 1, first, first + mine - 1, &matrix);
  HYPRE_IJMatrixSetObjectType(matrix, HYPRE_PARCSR);
  HYPRE_IJMatrixSetRowSizes(matrix, lengths);
  HYPRE_IJMatrixInitialize(matrix);
  double *values = transfer(argv[1], size + 1 + entries + begin, count, NULL);
  HYPRE_IJMatrixSetValues(matrix, mine, lengths, rows, columns, values);
  HYPRE_IJMatrixAssemble(matrix);
  HYPRE_IJMatrixGetObject(matrix, (void **)&a);
  free(values), free(columns);
  values = transfer(argv[1], size + 1 + 2 * entries + first, mine, NULL);
  HYPRE_IJVector b_by_rows = in_rows(first, mine, rows, values, &b);
  read_steps(argv, size, first, mine, values);

  for (int at = FIRST_RUN, iterations; at + 4 < argc; at += 5) {
    HYPRE_IJVector x_by_rows = in_rows(first, mine, rows, NULL, &x);
    HYPRE_Solver inner, outer;
    MPI_Barrier(WORLD);
    double started = MPI_Wtime(), seconds;
    HYPRE_BoomerAMGCreate(&inner);
    HYPRE_BoomerAMGSetMaxIter(inner, 1);
    HYPRE_BoomerAMGSetTol(inner, 0);
    HYPRE_BoomerAMGSetAggNumLevels(inner, atoi(argv[at + 2]));
    RUN_CHOSEN(HYPRE_ParCSR, HYPRE_BoomerAMG)
    GET(x, values);
    report(argv, at, seconds, iterations, first, mine, values);
    HYPRE_BoomerAMGDestroy(inner);
    HYPRE_IJVectorDestroy(x_by_rows);
  }
}

int main(int argc, char **argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(WORLD, &rank);
  MPI_Comm_size(WORLD, &ranks);
  HYPRE_Init();
  (argv[2][0] == 'p' ? pfmg : boomer)(argc, argv);
  HYPRE_Finalize();
  MPI_Finalize();
  return 0;
}
