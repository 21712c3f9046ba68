// The k closest of a sorted array: narrow it to a window that must hold them, then rank the window.
#include <algorithm>
#include <utility>

#include "dht/src/routing/distance.hpp"

#if defined(__x86_64__)
// GCC 12 warns of the vectors that its own header leaves undefined.
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#endif

namespace warren::detail {
namespace {

using Prefixes = std::span<const std::uint64_t>;
using Positions = std::span<std::uint32_t>;

/// A sorted array is a binary trie laid flat: visiting the target's side of each fork first yields
/// the values in the order of their distance.
std::size_t walk_trie(Prefixes sorted, std::uint64_t target, Positions out) {
  if (sorted.empty()) return 0;
  std::array<std::array<std::uint32_t, 2>, 65> later;
  std::size_t depth = 0;
  later[depth++] = {0, static_cast<std::uint32_t>(sorted.size())};
  std::size_t count = 0;
  while (depth > 0 && count < out.size()) {
    auto [first, last] = later[--depth];
    while (last - first > 1) {
      const std::uint64_t bit = std::bit_floor(sorted[first] ^ sorted[last - 1]);
      const auto fork = static_cast<std::uint32_t>(
          first + count_below(sorted.subspan(first, last - first), (sorted[first] | bit) & -bit));
      if ((target & bit) != 0) {
        later[depth++] = {std::exchange(first, fork), fork};
      } else {
        later[depth++] = {fork, std::exchange(last, fork)};
      }
    }
    out[count++] = first;
  }
  return count;
}

#if defined(__x86_64__)

#define WARREN_AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt")))
#define WARREN_AVX512 __attribute__((target("avx512f,bmi,bmi2,lzcnt")))

constexpr std::size_t window_size = 64;
constexpr std::size_t max_ranked = 31;

/// The smallest subtree around the target that has `wanted` values holds the closest ones. Some run
/// of that many lies in it and touches `at`, the target's position. These are those runs' starts.
std::pair<std::size_t, std::size_t> run_starts(Prefixes sorted, std::size_t at,
                                               std::size_t wanted) {
  return {at - std::min(at, wanted), std::min(at, sorted.size() - wanted) + 1};
}

/// The range of the subtree whose values share `common` leading bits with the target. It is cut
/// short where it is larger than a window.
std::pair<std::size_t, std::size_t> subtree(Prefixes sorted, std::size_t at, std::uint64_t target,
                                            int common) {
  const std::uint64_t below = UINT64_MAX >> common;
  const std::size_t from = at - std::min(at, window_size + 1);
  const Prefixes around = sorted.subspan(from, std::min(sorted.size() - from, 2 * window_size + 2));
  const std::size_t end =
      (target | below) == UINT64_MAX ? around.size() : count_below(around, (target | below) + 1);
  return {from + count_below(around, target & ~below), from + end};
}

/// A key's rank is the number of smaller keys, which needs no shuffle and no branch. False if the
/// subtree is too large, or its keys too alike, to rank this way.
WARREN_AVX2 __attribute__((flatten)) bool rank_avx2(Prefixes sorted, std::uint64_t target,
                                                    Positions out) {
  const std::size_t at = count_below(sorted, target);
  std::uint64_t reach = UINT64_MAX;
  for (auto [start, end] = run_starts(sorted, at, out.size()); start < end; ++start) {
    // The bits in which a run differs from the target show at its two ends.
    reach = std::min(reach, (sorted[start] ^ target) | (sorted[start + out.size() - 1] ^ target));
  }
  const int common = std::countl_zero(reach | 1);
  const auto [first, last] = subtree(sorted, at, target, common);
  const std::size_t size = last - first;
  if (size > window_size) return false;

  constexpr std::size_t mappings = 8;
  alignas(32) std::array<std::int32_t, window_size> keys{};
  for (std::size_t i = 0; i < size; ++i)
    keys[i] = static_cast<std::int32_t>((sorted[first + i] ^ target) << common >> 33);
  alignas(32) std::array<std::uint32_t, window_size> ranks;
  for (std::size_t group = 0; group < size; group += 2 * mappings) {
    const auto* own = reinterpret_cast<const __m256i*>(&keys[group]);
    __m256i low = _mm256_setzero_si256();
    __m256i high = low;
    for (std::size_t i = 0; i < size; ++i) {
      const __m256i other = _mm256_set1_epi32(keys[i]);
      low = _mm256_sub_epi32(low, _mm256_cmpgt_epi32(own[0], other));
      high = _mm256_sub_epi32(high, _mm256_cmpgt_epi32(own[1], other));
    }
    _mm256_store_si256(reinterpret_cast<__m256i*>(&ranks[group]), low);
    _mm256_store_si256(reinterpret_cast<__m256i*>(&ranks[group + mappings]), high);
  }
  std::array<std::uint32_t, window_size> by_rank;
  std::uint64_t taken = 0;
  for (std::size_t i = 0; i < size; ++i) {
    by_rank[ranks[i]] = static_cast<std::uint32_t>(first + i);
    taken |= std::uint64_t{1} << ranks[i];
  }
  // Equal keys share a rank.
  if (taken != UINT64_MAX >> (window_size - size)) return false;
  std::copy_n(by_rank.begin(), out.size(), out.begin());
  return true;
}

WARREN_AVX512 inline __m512i lane_numbers() {
  return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

template <int Partner>
WARREN_AVX512 inline __m512i partners(__m512i keys) {
  return _mm512_permutexvar_epi32(_mm512_xor_si512(lane_numbers(), _mm512_set1_epi32(Partner)),
                                  keys);
}

/// Layers of a sorting network. In each, punch socket i meets punch socket i ^ Partner, and the
/// lower gets the less.
template <int Partner, int... Later>
WARREN_AVX512 inline __m512i network(__m512i keys) {
  constexpr __mmask16 upper = Partner >= 8   ? 0xff00
                              : Partner >= 4 ? 0xf0f0
                              : Partner >= 2 ? 0xcccc
                                             : 0xaaaa;
  const __m512i other = partners<Partner>(keys);
  keys = _mm512_mask_max_epu32(_mm512_min_epu32(keys, other), upper, keys, other);
  if constexpr (sizeof...(Later) > 0) keys = network<Later...>(keys);
  return keys;
}

/// The values in `present`, of 16, as keys: 26 bits of distance and then their position in the
/// window. Those outside the subtree get the highest key.
WARREN_AVX512 inline __m512i keys_of(const std::uint64_t* window, std::uint64_t present, int offset,
                                     __m512i aim, int common) {
  const auto mask = static_cast<__mmask16>(present >> offset);
  const __m512i a =
      _mm512_xor_si512(aim, _mm512_maskz_loadu_epi64(static_cast<__mmask8>(mask), window + offset));
  const __m512i b = _mm512_xor_si512(
      aim, _mm512_maskz_loadu_epi64(static_cast<__mmask8>(mask >> 8), window + offset + 8));
  const __m512i below = _mm512_set1_epi64(static_cast<std::int64_t>(UINT64_MAX >> common));
  const __mmask16 inside = _mm512_kand(
      mask, _mm512_kunpackb(_mm512_cmple_epu64_mask(b, below), _mm512_cmple_epu64_mask(a, below)));
  const __m512i shift = _mm512_set1_epi64(common);
  const __m512i upper_halves =
      _mm512_setr_epi32(1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31);
  const __m512i distances = _mm512_permutex2var_epi32(_mm512_sllv_epi64(a, shift), upper_halves,
                                                      _mm512_sllv_epi64(b, shift));
  return _mm512_mask_or_epi32(_mm512_set1_epi32(-1), inside,
                              _mm512_andnot_si512(_mm512_set1_epi32(window_size - 1), distances),
                              _mm512_add_epi32(lane_numbers(), _mm512_set1_epi32(offset)));
}

WARREN_AVX512 inline __m512i sort_16(__m512i keys) {
  return network<1, 3, 1, 7, 2, 1, 15, 4, 2, 1>(keys);
}

/// Sorts 32 keys that first rise and then fall.
WARREN_AVX512 inline void merge_bitonic(__m512i& low, __m512i& high) {
  const __m512i less = _mm512_min_epu32(low, high);
  high = network<8, 4, 2, 1>(_mm512_max_epu32(low, high));
  low = network<8, 4, 2, 1>(less);
}

/// The leading bits that the subtree shares with the target, as in `rank_avx2`.
WARREN_AVX512 inline int common_bits(Prefixes sorted, std::size_t at, __m512i aim,
                                     std::size_t wanted) {
  const auto [start, end] = run_starts(sorted, at, wanted);
  const std::uint64_t starts = _bzhi_u64(UINT64_MAX, static_cast<unsigned>(end - start));
  __m512i reach = _mm512_set1_epi64(-1);
  for (std::size_t step = 0; step <= wanted; step += 8) {
    const auto mask = static_cast<__mmask8>(starts >> step);
    const std::uint64_t* heads = sorted.data() + start + step;
    const __m512i apart =
        _mm512_or_si512(_mm512_xor_si512(_mm512_maskz_loadu_epi64(mask, heads), aim),
                        _mm512_xor_si512(_mm512_maskz_loadu_epi64(mask, heads + wanted - 1), aim));
    reach = _mm512_mask_min_epu64(reach, mask, reach, apart);
  }
  return std::countl_zero(_mm512_reduce_min_epu64(reach) | 1);
}

WARREN_AVX512 __attribute__((flatten)) bool rank_avx512(Prefixes sorted, std::uint64_t target,
                                                        Positions out) {
  const __m512i aim = _mm512_set1_epi64(static_cast<std::int64_t>(target));
  const std::size_t at = count_below(sorted, target);
  const int common = common_bits(sorted, at, aim, out.size());
  // The window around the target nearly always holds the subtree, and needs no search.
  std::size_t first = at - std::min(at, window_size / 2);
  const auto inside = [&](std::size_t position) {
    return position < sorted.size() && (sorted[position] ^ target) <= UINT64_MAX >> common;
  };
  if (inside(first - 1) || inside(first + window_size)) {
    first = subtree(sorted, at, target, common).first;
    if (inside(first + window_size)) return false;
  }
  const std::uint64_t present =
      _bzhi_u64(UINT64_MAX, static_cast<unsigned>(std::min(sorted.size() - first, window_size)));
  const std::uint64_t* window = sorted.data() + first;
  __m512i a = sort_16(keys_of(window, present, 0, aim, common));
  __m512i b = partners<15>(sort_16(keys_of(window, present, 16, aim, common)));
  __m512i c = sort_16(keys_of(window, present, 32, aim, common));
  __m512i d = partners<15>(sort_16(keys_of(window, present, 48, aim, common)));
  merge_bitonic(a, b);
  merge_bitonic(c, d);
  a = _mm512_min_epu32(a, partners<15>(d));
  b = _mm512_min_epu32(b, partners<15>(c));
  merge_bitonic(a, b);

  // Neighbours with equal distance bits may be in the wrong order.
  const std::uint32_t wanted = (1U << out.size()) - 1;
  const __m512i position_bits = _mm512_set1_epi32(window_size - 1);
  const std::uint32_t ties =
      _mm512_cmple_epu32_mask(_mm512_xor_si512(a, _mm512_alignr_epi32(b, a, 1)), position_bits) |
      std::uint32_t{
          _mm512_cmple_epu32_mask(_mm512_xor_si512(b, _mm512_alignr_epi32(b, b, 1)), position_bits)}
          << 16;
  if ((ties & wanted) != 0) return false;
  const __m512i base = _mm512_set1_epi32(static_cast<int>(first));
  _mm512_mask_storeu_epi32(out.data(), static_cast<__mmask16>(wanted),
                           _mm512_add_epi32(_mm512_and_si512(a, position_bits), base));
  _mm512_mask_storeu_epi32(out.data() + std::min<std::size_t>(out.size(), 16),
                           static_cast<__mmask16>(wanted >> 16),
                           _mm512_add_epi32(_mm512_and_si512(b, position_bits), base));
  return true;
}

template <bool (*Rank)(Prefixes, std::uint64_t, Positions)>
std::size_t rank_or_walk(Prefixes sorted, std::uint64_t target, Positions out) {
  out = out.first(std::min(out.size(), sorted.size()));
  const bool ranked = !out.empty() && out.size() <= max_ranked && Rank(sorted, target, out);
  return ranked ? out.size() : walk_trie(sorted, target, out);
}

#endif

}  // namespace

std::span<const ClosestVersion> closest_versions() {
  static const std::vector<ClosestVersion> versions = [] {
    std::vector<ClosestVersion> usable = {{"portable", walk_trie}};
#if defined(__x86_64__)
    // Every processor with BMI2 also has LZCNT.
    if (!__builtin_cpu_supports("bmi2")) return usable;
    if (__builtin_cpu_supports("avx2")) usable.push_back({"avx2", rank_or_walk<rank_avx2>});
    if (__builtin_cpu_supports("avx512f")) usable.push_back({"avx512", rank_or_walk<rank_avx512>});
#endif
    return usable;
  }();
  return versions;
}

}  // namespace warren::detail
