import { notYet } from '../chain/node'

/** Milliseconds without progress after which a stream is stuck. */
const stuckAfter = 3000

export type Watchdog = {
  /** There is work to do. */
  start(): void
  /** Keeps the cause, to give if the work stays stuck. */
  failed(error: unknown): void
  /** Some of the work is done, or all of it. */
  progress(done?: boolean): void
}

/** Calls `onStuck` with why work makes no progress, and with nothing once it does again. */
export function createWatchdog(onStuck: (cause: Error | undefined) => void): Watchdog {
  let timer: ReturnType<typeof setTimeout> | undefined
  let cause: Error | undefined
  let isStuck = false

  function start(): void {
    timer ??= setTimeout(() => {
      isStuck = true
      onStuck(cause ?? notYet('The node is slow to answer.'))
    }, stuckAfter)
  }

  return {
    start,
    failed(error) {
      if (isStuck && cause?.message !== (error as Error).message) onStuck(error as Error)
      cause = error as Error
    },
    progress(done) {
      clearTimeout(timer)
      timer = cause = undefined
      if (isStuck) onStuck(undefined)
      isStuck = false
      if (!done) start()
    },
  }
}
