// MPI's handles and constants differ between implementations, so mpicc builds these few functions around them.

export const SHIM = `#include <mpi.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

#ifdef __cplusplus
extern "C" {
#endif

/* MPI's counts are ints, so a long message goes in chunks. */
#define CHUNK ((size_t)1 << 27)
#define EACH_CHUNK(total) \\
  for (size_t at = 0, length; length = total - at < CHUNK ? total - at : CHUNK, at < total; at += length)

static int rank, size;

/* Gives the rank, the number of ranks, how many of them share this machine, and the lowest of those. */
void mlspec_join(int *facts) {
  int level;
  MPI_Comm machine;
  /* Without a launcher, Open MPI 4 would fork a daemon, which only MPI_Comm_spawn needs. */
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &level);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
  MPI_Comm_size(machine, &facts[2]);
  MPI_Allreduce(&rank, &facts[3], 1, MPI_INT, MPI_MIN, machine);
  MPI_Comm_free(&machine);
  facts[0] = rank, facts[1] = size;
}

void mlspec_describe(char *text, size_t room) {
  char version[MPI_MAX_LIBRARY_VERSION_STRING];
  int length;
  MPI_Get_library_version(version, &length);
  snprintf(text, room, "%s", version);
}

/* The barrier keeps mpirun from killing the job, when a rank exits with an error, before rank 0 has said why. */
void mlspec_leave(int is_orderly) {
  if (!is_orderly) MPI_Abort(MPI_COMM_WORLD, 1);
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_Finalize();
}

void mlspec_broadcast(char *bytes, size_t total) {
  EACH_CHUNK(total) MPI_Bcast(bytes + at, length, MPI_BYTE, 0, MPI_COMM_WORLD);
}

void mlspec_sum(char *values, size_t total, int element_bytes, int is_for_all) {
  MPI_Datatype type = element_bytes == 4 ? MPI_FLOAT : MPI_DOUBLE;
  EACH_CHUNK(total) {
    char *chunk = values + at * element_bytes;
    if (is_for_all) MPI_Allreduce(MPI_IN_PLACE, chunk, length, type, MPI_SUM, MPI_COMM_WORLD);
    else MPI_Reduce(rank ? chunk : MPI_IN_PLACE, rank ? NULL : chunk, length, type, MPI_SUM, 0, MPI_COMM_WORLD);
  }
}

void mlspec_send(char *bytes, size_t total, int to) {
  EACH_CHUNK(total) MPI_Send(bytes + at, length, MPI_BYTE, to, 0, MPI_COMM_WORLD);
}

void mlspec_receive(char *bytes, size_t total, int from) {
  EACH_CHUNK(total) MPI_Recv(bytes + at, length, MPI_BYTE, from, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
}

/* Sets the flag if a message from that rank is waiting. */
void mlspec_probe(int *flag, int from) { MPI_Iprobe(from, 0, MPI_COMM_WORLD, flag, MPI_STATUS_IGNORE); }

void mlspec_announce(int *sent, int *coming) { MPI_Alltoall(sent, 1, MPI_INT, coming, 1, MPI_INT, MPI_COMM_WORLD); }

/* Both sent and coming hold a length for each rank, followed by an offset for each rank. */
void mlspec_exchange(char *out, int *sent, char *in, int *coming) {
  MPI_Alltoallv(out, sent, sent + size, MPI_BYTE, in, coming, coming + size, MPI_BYTE, MPI_COMM_WORLD);
}

#ifdef __cplusplus
}
#endif
`;
