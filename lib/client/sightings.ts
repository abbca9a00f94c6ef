import type { NodeCall } from '../chain/node'
import type { Seen } from '../chain/seen'

/** What a tab has seen of one chain. */
export type Sightings = {
  /** The newest block. The same object for as long as it stays the newest. */
  newest(): Seen
  /** Takes note of a head or a log from the stream. A head that steps back does so here too. */
  streamed(data: unknown): void
  /** Takes note of whatever blocks an answer shows. */
  answered(call: NodeCall, result: unknown): void
  /** No node has `seen`. Unless a newer block has come since, the chain has gone back. */
  retract(seen: Seen): void
  /** Whether `call` asks for a block or a transaction that the tab has seen mined. */
  includes(call: NodeCall): boolean
}

type Sighted = {
  number?: string
  hash?: string
  blockNumber?: string
  blockHash?: string
  transactionHash?: string
  removed?: boolean
}

const none: Seen = { number: 0 }
/** Milliseconds after which even a provider's slowest node must have a block. */
const lifetime = 60_000
const maxHashes = 500

export function createSightings(): Sightings {
  const hashes = new Set<unknown>()
  let newest = none
  let seenAt = 0
  let lastHead: Sighted | undefined

  const current = (): Seen => (performance.now() - seenAt < lifetime ? newest : none)

  function note(item: Sighted | null | undefined, stepsBack = false): void {
    const number = Number(item?.blockNumber ?? item?.number)
    // A transaction that is still pending.
    if (Number.isNaN(number)) return
    const named = item?.blockNumber ? item.blockHash : item?.hash
    // A receipt from before its block is sealed has zeros for a hash.
    const hash = Number(named) > 0 ? named : undefined
    for (const each of [hash, item?.transactionHash]) {
      hashes.delete(each)
      if (each && !item?.removed) hashes.add(each)
    }
    for (const oldest of hashes) if (hashes.size <= maxHashes || !hashes.delete(oldest)) break

    const before = current()
    if (item?.removed || !(stepsBack || number >= before.number)) return
    seenAt = performance.now()
    if (number !== before.number || (hash && hash !== before.hash)) newest = { number, hash }
  }

  return {
    newest: current,
    streamed(data) {
      const item = data as Sighted
      // Each watcher reports the same head.
      if (item === lastHead) return
      note(item, Number(item.number) <= Number(lastHead?.number))
      if (item.number) lastHead = item
    },
    answered({ method, params }, result) {
      if (params?.[0] === 'pending') return
      if (method === 'eth_blockNumber') note({ number: `${result}` })
      else if (
        /^eth_(get(BlockBy|BlockR|Logs|TransactionR|TransactionBy)|sendRawTransactionS)/.test(
          method,
        )
      )
        note((Array.isArray(result) ? result.at(-1) : result) as Sighted)
    },
    retract(seen) {
      if (newest !== seen) return
      newest = none
      hashes.clear()
    },
    includes: ({ params }) =>
      params?.some?.((param) => hashes.has((param as Sighted | null)?.blockHash ?? param)) ?? false,
  }
}
