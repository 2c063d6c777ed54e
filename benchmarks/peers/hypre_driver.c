/* Times hypre's PFMG on one five-point system, with the rows of the grid shared among MPI ranks.
 *
 *   hypre_driver FILE ROWS COLUMNS SYMMETRIC  TOLERANCE RELAX RAP SKIP KRYLOV  [TOLERANCE RELAX ...]
 *
 * FILE holds float64: the stencil [rows][columns][centre, west, north, east, south], then the right-hand side.
 * Run k prints its seconds (set-up plus solve) and iterations, and writes its solution to FILE.k.
 */
#include <HYPRE_struct_ls.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define WORLD MPI_COMM_WORLD

static void transfer(const char *path, int write, size_t start, size_t count, double *values) {
  MPI_File file;
  if (MPI_File_open(WORLD, path, write ? MPI_MODE_CREATE | MPI_MODE_WRONLY : MPI_MODE_RDONLY, MPI_INFO_NULL, &file))
    MPI_Abort(WORLD, 1);
  if (write)
    MPI_File_write_at(file, start * sizeof(double), values, count, MPI_DOUBLE, MPI_STATUS_IGNORE);
  else
    MPI_File_read_at(file, start * sizeof(double), values, count, MPI_DOUBLE, MPI_STATUS_IGNORE);
  MPI_File_close(&file);
}

static HYPRE_StructVector new_vector(HYPRE_StructGrid grid, int *low, int *high, double *values) {
  HYPRE_StructVector vector;
  HYPRE_StructVectorCreate(WORLD, grid, &vector);
  HYPRE_StructVectorInitialize(vector);
  if (values) HYPRE_StructVectorSetBoxValues(vector, low, high, values);
  HYPRE_StructVectorAssemble(vector);
  return vector;
}

/* The three Krylov solvers differ only in their prefix and in how they name the tolerance's norm. */
#define RUN(NAME, EXTRA)                                                                       \
  HYPRE_Struct##NAME##Create(WORLD, &outer);                                                   \
  HYPRE_Struct##NAME##SetTol(outer, tolerance);                                                \
  HYPRE_Struct##NAME##SetMaxIter(outer, 200);                                                  \
  EXTRA;                                                                                       \
  HYPRE_Struct##NAME##SetPrecond(outer, HYPRE_StructPFMGSolve, HYPRE_StructPFMGSetup, pfmg);   \
  HYPRE_Struct##NAME##Setup(outer, a, b, x);                                                   \
  HYPRE_Struct##NAME##Solve(outer, a, b, x);                                                   \
  seconds = MPI_Wtime() - started;                                                             \
  HYPRE_Struct##NAME##GetNumIterations(outer, &iterations);                                    \
  HYPRE_Struct##NAME##Destroy(outer)

int main(int argc, char **argv) {
  int rank, ranks, rows = atoi(argv[2]), columns = atoi(argv[3]), symmetric = atoi(argv[4]);
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(WORLD, &rank);
  MPI_Comm_size(WORLD, &ranks);
  HYPRE_Init();
  int low[2] = {1, rows * rank / ranks + 1}, high[2] = {columns, rows * (rank + 1) / ranks};
  size_t first = (size_t)(low[1] - 1) * columns, mine = (size_t)(high[1] - low[1] + 1) * columns;
  double *values = malloc(5 * mine * sizeof(double));

  HYPRE_StructGrid grid;
  HYPRE_StructGridCreate(WORLD, 2, &grid);
  HYPRE_StructGridSetExtents(grid, low, high);
  HYPRE_StructGridAssemble(grid);
  int taps = symmetric ? 3 : 5, entries[5] = {0, 1, 2, 3, 4};
  int offsets[5][2] = {{0, 0}, {-1, 0}, {0, -1}, {1, 0}, {0, 1}};
  HYPRE_StructStencil stencil;
  HYPRE_StructStencilCreate(2, taps, &stencil);
  for (int k = 0; k < taps; k++) HYPRE_StructStencilSetElement(stencil, k, offsets[k]);

  HYPRE_StructMatrix a;
  HYPRE_StructMatrixCreate(WORLD, grid, stencil, &a);
  HYPRE_StructMatrixSetSymmetric(a, symmetric);
  HYPRE_StructMatrixInitialize(a);
  transfer(argv[1], 0, 5 * first, 5 * mine, values);
  for (size_t n = 0; n < mine; n++)
    for (int k = 0; k < taps; k++) values[taps * n + k] = values[5 * n + k];
  HYPRE_StructMatrixSetBoxValues(a, low, high, taps, entries, values);
  HYPRE_StructMatrixAssemble(a);
  transfer(argv[1], 0, 5 * (size_t)rows * columns + first, mine, values);
  HYPRE_StructVector b = new_vector(grid, low, high, values);

  for (int at = 5, run = 0; at + 4 < argc; at += 5, run++) {
    double tolerance = atof(argv[at]), seconds;
    int iterations, krylov = atoi(argv[at + 4]);
    HYPRE_StructVector x = new_vector(grid, low, high, NULL);
    HYPRE_StructSolver pfmg, outer;
    MPI_Barrier(WORLD);
    double started = MPI_Wtime();
    HYPRE_StructPFMGCreate(WORLD, &pfmg);
    HYPRE_StructPFMGSetMaxIter(pfmg, 1);
    HYPRE_StructPFMGSetTol(pfmg, 0);
    HYPRE_StructPFMGSetZeroGuess(pfmg);
    HYPRE_StructPFMGSetRelaxType(pfmg, atoi(argv[at + 1]));
    HYPRE_StructPFMGSetRAPType(pfmg, atoi(argv[at + 2]));
    HYPRE_StructPFMGSetSkipRelax(pfmg, atoi(argv[at + 3]));
    if (krylov == 0) {
      RUN(PCG, HYPRE_StructPCGSetTwoNorm(outer, 1));
    } else if (krylov == 1) {
      RUN(BiCGSTAB, );
    } else {
      RUN(GMRES, HYPRE_StructGMRESSetKDim(outer, 10));
    }
    if (rank == 0) printf("%.6f %d\n", seconds, iterations);
    char path[4200];
    snprintf(path, sizeof path, "%s.%d", argv[1], run);
    HYPRE_StructVectorGetBoxValues(x, low, high, values);
    transfer(path, 1, first, mine, values);
    HYPRE_StructPFMGDestroy(pfmg);
    HYPRE_StructVectorDestroy(x);
  }
  HYPRE_Finalize();
  MPI_Finalize();
  return 0;
}
