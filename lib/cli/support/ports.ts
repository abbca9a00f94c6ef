import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'

/**
 * A range for this process, below the one that the system hands out. A port from that one could go
 * to someone else before the program for which it was found has taken it.
 */
const range = { first: 11_000 + (process.pid % 200) * 100, size: 100 }
let turn = 0

/** A loopback port that is free now: `preferred` if it is, or else any. */
export async function freePort(preferred?: number): Promise<number> {
  if (preferred && (await isFree(preferred))) return preferred
  for (let tries = 0; tries < range.size; tries++) {
    const port = range.first + (turn++ % range.size)
    if (await isFree(port)) return port
  }
  throw new Error('No port is free.')
}

async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen(port, '127.0.0.1')
  const isListening = await once(server, 'listening').then(Boolean, () => false)
  if (isListening) await new Promise((resolve) => server.close(resolve))
  return isListening
}

/** Waits until `port` takes connections. Gives up when `isDead`, or after a minute. */
export async function waitForPort(port: number, isDead: () => boolean): Promise<void> {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline && !isDead(); await sleep(25)) {
    const socket = connect(port, '127.0.0.1')
    const open = await once(socket, 'connect').then(Boolean, () => false)
    socket.destroy()
    if (open) return
  }
  throw new Error(`Nothing came up on port ${port}.`)
}
