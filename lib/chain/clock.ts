import { sleep } from '../protocol/timing'

/** Time in milliseconds, which only ever moves on. Tests pass one of their own. */
export type Clock = {
  now(): number
  /** Resolves after `ms`, or as soon as any of `signals` aborts. */
  sleep(ms: number, ...signals: (AbortSignal | undefined)[]): Promise<void>
}

export const systemClock: Clock = { now: () => performance.now(), sleep }
