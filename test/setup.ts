import fc from 'fast-check'
import { afterEach, vi } from 'vitest'
import { WebSocket } from 'ws'
import { cleanUp } from './cleanup'

// Node 20 has none of its own.
globalThis.WebSocket = WebSocket
fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 20261220) })
afterEach(async () => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  await cleanUp()
})
