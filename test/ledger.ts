/**
 * Holds what a watcher was given against the chain as it is in the end. `truth` is every head or
 * log that it should hold, and `events` are its callbacks in order: `{ data }` or `{ error }`.
 */
export function score(truth, events) {
  const numberOf = (item) => Number(item.blockNumber ?? item.number)
  const idOf = (item) =>
    item.topics ? `${numberOf(item)}:${item.transactionHash}:${item.data}` : item.hash
  const tally = { lost: 0, duplicated: 0, 'out of order': 0, 'never removed': 0, reported: 0 }
  const held = []
  const heldIds = new Set()
  const takeLast = () => {
    const id = idOf(held.pop())
    heldIds.delete(id)
    return id
  }
  const skipped = []
  for (const { data, error } of events) {
    if (error?.skipped) skipped.push(error.skipped)
    if (!data) continue
    if (data.removed) {
      if (!held.at(-1) || takeLast() !== idOf(data)) tally['out of order']++
    } else if (heldIds.has(idOf(data))) {
      tally.duplicated++
    } else {
      if (!data.topics) while (held.at(-1) && numberOf(held.at(-1)) >= numberOf(data)) takeLast()
      held.push(data)
      heldIds.add(idOf(data))
    }
  }

  const places = new Map(truth.map((item, i) => [idOf(item), i]))
  const isSkipped = (item) =>
    skipped.some(({ from, to }) => numberOf(item) >= from && numberOf(item) <= to)
  const found = held.filter((item) => places.has(idOf(item))).map((item) => places.get(idOf(item)))
  const foundSet = new Set(found)
  tally['out of order'] += found.filter((place, i) => place < found[i - 1]).length
  // A replaced head has no notice but its replacement, which may be skipped or not exist.
  const given = new Set(truth.filter((item) => !isSkipped(item)).map(numberOf))
  tally['never removed'] = held.filter(
    (item) => !places.has(idOf(item)) && (item.topics || given.has(numberOf(item))),
  ).length
  for (const [i, item] of truth.entries())
    if (!foundSet.has(i)) tally[isSkipped(item) ? 'reported' : 'lost']++
  return tally
}

/** Every head and log that a node has now, from block 1. */
export async function truthOf(node) {
  const heads = []
  for (let height = 1, last = await node.height(); height <= last; height++)
    heads.push(await node.rpc('eth_getBlockByNumber', `0x${height.toString(16)}`, false))
  return { heads, logs: await node.rpc('eth_getLogs', { fromBlock: '0x1' }) }
}

export const exact = { lost: 0, duplicated: 0, 'out of order': 0, 'never removed': 0, reported: 0 }
