/* A few operations on short vectors, in the vector extensions of GCC and Clang.
 *
 * Every number goes through the same IEEE operations in the same order whatever LANES is, no loop
 * has a remainder, and contraction into FMA is off. So the bits depend neither on where a cell
 * falls in a block nor on the instruction set. */

#include <math.h>
#include <string.h>
#if defined(__AVX__) || defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 8
#define EVENS 0, 2, 4, 6, 8, 10, 12, 14
#define ODDS 1, 3, 5, 7, 9, 11, 13, 15
#define FIRST_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define SECOND_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#elif defined(__AVX__)
#define LANES 4
#define EVENS 0, 2, 4, 6
#define ODDS 1, 3, 5, 7
#define FIRST_HALVES 0, 4, 1, 5
#define SECOND_HALVES 2, 6, 3, 7
#else
#define LANES 2
#define EVENS 0, 2
#define ODDS 1, 3
#define FIRST_HALVES 0, 2
#define SECOND_HALVES 1, 3
#endif

#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
typedef struct { vec x, y; } pair;

#ifdef __clang__
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (mask){order})
#endif

/* Block `i` of an array that is aligned to a cache line. */
#define AT(array, i) (((vec *)(array))[i])

INLINE vec all(double x) { return (vec){0} + x; }
INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec smaller(vec a, vec b) { return choose(b < a, b, a); }
INLINE vec larger(vec a, vec b) { return choose(b > a, b, a); }

INLINE pair add(pair a, pair b) { return (pair){a.x + b.x, a.y + b.y}; }
INLINE pair sub(pair a, pair b) { return (pair){a.x - b.x, a.y - b.y}; }

INLINE pair load_pairs(const double *array, long i)
{
    vec a = AT(array, 2 * i), b = AT(array, 2 * i + 1);
    return (pair){SHUFFLE(a, b, EVENS), SHUFFLE(a, b, ODDS)};
}

INLINE void store_pairs(double *array, long i, pair p)
{
    AT(array, 2 * i) = SHUFFLE(p.x, p.y, FIRST_HALVES);
    AT(array, 2 * i + 1) = SHUFFLE(p.x, p.y, SECOND_HALVES);
}

/* The pairs at `index | bits`. Loads of 16 bytes and inserts beat the gather instructions. */
#define PAIR_AT(lane) (array + 2 * (size_t)((unsigned)index[lane] | bits))

#if LANES == 8
INLINE vec root(vec x) { return _mm512_sqrt_pd(x); }

INLINE vec four_pairs(const double *array, const int *index, unsigned bits)
{
    __m512d v = _mm512_castpd128_pd512(_mm_load_pd(PAIR_AT(0)));
    v = _mm512_insertf64x2(v, _mm_load_pd(PAIR_AT(2)), 1);
    v = _mm512_insertf64x2(v, _mm_load_pd(PAIR_AT(4)), 2);
    return _mm512_insertf64x2(v, _mm_load_pd(PAIR_AT(6)), 3);
}

INLINE pair gather_pairs(const double *array, const int *index, unsigned bits)
{
    vec a = four_pairs(array, index, bits), b = four_pairs(array, index + 1, bits);
    return (pair){_mm512_unpacklo_pd(a, b), _mm512_unpackhi_pd(a, b)};
}
#elif LANES == 4
INLINE vec root(vec x) { return _mm256_sqrt_pd(x); }

INLINE vec two_pairs(const double *array, const int *index, unsigned bits)
{
    __m256d v = _mm256_castpd128_pd256(_mm_load_pd(PAIR_AT(0)));
    return _mm256_insertf128_pd(v, _mm_load_pd(PAIR_AT(2)), 1);
}

INLINE pair gather_pairs(const double *array, const int *index, unsigned bits)
{
    vec a = two_pairs(array, index, bits), b = two_pairs(array, index + 1, bits);
    return (pair){_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b)};
}
#else
INLINE vec root(vec x) { return (vec){sqrt(x[0]), sqrt(x[1])}; }

INLINE pair gather_pairs(const double *array, const int *index, unsigned bits)
{
    vec a = AT(PAIR_AT(0), 0), b = AT(PAIR_AT(1), 0);
    return (pair){SHUFFLE(a, b, EVENS), SHUFFLE(a, b, ODDS)};
}
#endif

INLINE vec length(pair p) { return root(p.x * p.x + p.y * p.y); }
