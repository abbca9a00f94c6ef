import fc from 'fast-check'
import { afterEach, vi } from 'vitest'
import { WebSocket } from 'ws'
import { cleanUp } from './cleanup'

// Node 20 has none of its own.
globalThis.WebSocket = WebSocket
// To fuzz, set another seed, and the seconds for which each property is to run.
const { TEST_SEED = 20261220, TEST_SECONDS } = process.env
const fuzzing = TEST_SECONDS && { numRuns: 1e9, interruptAfterTimeLimit: TEST_SECONDS * 1000 }
fc.configureGlobal({ seed: Number(TEST_SEED), numRuns: 150, ...fuzzing })
afterEach(async () => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  await cleanUp()
})
