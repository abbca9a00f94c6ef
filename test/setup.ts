import fc from 'fast-check'
import { afterEach, vi } from 'vitest'
import { WebSocket } from 'ws'
import { cleanUp } from './cleanup'

// Node 20 has none of its own.
globalThis.WebSocket = WebSocket
// To fuzz, set another seed and many more runs.
const { TEST_SEED = 20261220, TEST_RUNS = 150 } = process.env
fc.configureGlobal({ seed: Number(TEST_SEED), numRuns: Number(TEST_RUNS) })
afterEach(async () => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  await cleanUp()
})
