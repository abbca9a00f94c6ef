/** Milliseconds to wait before try `attempt` (from 0): doubling from 250, the upper half random. */
export function backoff(attempt: number, max = 10_000): number {
  return Math.min(250 * 2 ** attempt, max) * (0.5 + Math.random() / 2)
}

/** Resolves after `ms`, or as soon as any of `signals` aborts. */
export function sleep(ms: number, ...signals: AbortSignal[]): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(done, ms)
    function done(): void {
      clearTimeout(timer)
      for (const signal of signals) signal.removeEventListener('abort', done)
      resolve()
    }
    for (const signal of signals) signal.addEventListener('abort', done)
    if (signals.some((signal) => signal.aborted)) done()
  })
}
