import { type Hex, hexToBytes, keccak256 } from 'viem'
import type { Filter } from '../chain/filter'
import { type Head, isBlank } from '../chain/node'

/**
 * Whether a block has logs for a filter, going by its bloom.
 *
 * - `no`: the bloom rules them out, or the block did nothing.
 * - `likely`: it matches, and is too sparse to have done so by chance.
 * - `unknown`: it is blank, as on some chains, or so full that it matches most things.
 */
export function bloomHint(head: Head, filter: Omit<Filter, 'key'>): 'no' | 'likely' | 'unknown' {
  const { logsBloom = '', gasUsed } = head
  if (isBlank(logsBloom) || !/^0x[\da-f]{512}$/i.test(logsBloom))
    return Number(gasUsed) === 0 ? 'no' : 'unknown'

  const bloom = hexToBytes(logsBloom as Hex)
  const isSet = (bit: number): boolean => Boolean((bloom[255 - (bit >> 3)] ?? 0) & (1 << (bit & 7)))
  const named = [filter.address, ...filter.topics].filter((set) => set.size > 0)
  if (!named.every((set) => [...set].some((value) => bitsOf(value).every(isSet)))) return 'no'

  let set = 0
  for (let bit = 0; bit < 2048; bit++) if (isSet(bit)) set++
  const fewest = named.length > 0 ? Math.min(...named.map(({ size }) => size)) : 0
  return fewest * (set / 2048) ** 3 < 0.05 ? 'likely' : 'unknown'
}

/** The same few values are looked up for every block. */
const known = new Map<string, number[]>()

/** The three bits that stand for an address or a topic, as the Yellow Paper defines them. */
function bitsOf(value: string): number[] {
  let bits = known.get(value)
  if (!bits) {
    const hash = keccak256(value as Hex)
    bits = [2, 6, 10].map((at) => Number.parseInt(hash.slice(at, at + 4), 16) & 2047)
    if (known.size >= 50_000) known.clear()
    known.set(value, bits)
  }
  return bits
}
