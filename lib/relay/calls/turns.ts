import { RpcPassError } from '../../protocol/errors'
import { limits } from '../../protocol/wire'

/** Runs `work` when it is that visitor's turn. Rejects if that takes too long. */
export type Turns = <result>(visitor: string, work: () => Promise<result>) => Promise<result>

type Waiter = { start(): void; timer: NodeJS.Timeout }
type Queue = { running: number; waiting: Set<Waiter> }

/** Connections to each node over HTTP. */
export const poolSize = 256

/**
 * Each visitor's calls wait in a queue of their own. Nobody may run more of them than the pool has
 * connections to spare, so slow calls never fill it, however many visitors make them.
 */
export function createTurns(perVisitor: number): Turns {
  const queues = new Map<string, Queue>()
  let running = 0

  const hasRoom = (queue: Queue): boolean =>
    queue.running < Math.min(perVisitor, Math.max(poolSize - running, 1))

  function enter(queue: Queue): void {
    queue.running++
    running++
  }

  function wait(queue: Queue): Promise<void> {
    return new Promise((start, reject) => {
      const timer = setTimeout(() => {
        queue.waiting.delete(waiter)
        const message = `Too many calls at once: the limit is ${perVisitor}, and yours are slow.`
        reject(new RpcPassError('rate_limited', message, { retryAfter: 1 }))
      }, limits.queueSeconds * 1000)
      const waiter = { start, timer }
      queue.waiting.add(waiter)
    })
  }

  function leave(visitor: string, queue: Queue): void {
    queue.running--
    running--
    for (const waiter of queue.waiting) {
      if (!hasRoom(queue)) break
      queue.waiting.delete(waiter)
      clearTimeout(waiter.timer)
      enter(queue)
      waiter.start()
    }
    if (queue.running === 0) queues.delete(visitor)
  }

  return async (visitor, work) => {
    const queue = queues.get(visitor) ?? { running: 0, waiting: new Set() }
    queues.set(visitor, queue)
    if (queue.waiting.size === 0 && hasRoom(queue)) enter(queue)
    else await wait(queue)
    try {
      return await work()
    } finally {
      leave(visitor, queue)
    }
  }
}
