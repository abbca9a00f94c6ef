import { z } from 'zod/v4'
import { type Config, hasNode, toPublicConfig } from '../config/config'
import type { PublicConfig } from '../protocol/wire'
import { kindOf, type Logger } from '../telemetry/log'

const chain = z.object({ id: z.number(), directUrl: z.url({ protocol: /^https?$/ }).optional() })
const health = z.object({ config: z.object({ chains: z.array(chain).min(1) }) })

/** Milliseconds that a page may wait for the relay's first answer, and for which an answer is kept. */
const [timeoutMs, lifetime] = [2000, 30_000]

/** What pages are told. An app with no node of its own asks its relay which chains are on. */
export function createPublicConfig(config: Config, log: Logger): () => Promise<PublicConfig> {
  const all = toPublicConfig(config)
  const own = toPublicConfig({ ...config, chains: config.chains.filter(hasNode) })
  if (own.chains.length > 0) return async () => own

  // Until the relay has answered, every chain is taken to be on.
  let known = all
  let first: Promise<void> | undefined
  let askedAt = Number.NEGATIVE_INFINITY

  async function ask(): Promise<void> {
    askedAt = performance.now()
    try {
      const signal = AbortSignal.timeout(timeoutMs)
      const response = await fetch(`${config.relayUrl}/api/health`, { signal, cache: 'no-store' })
      known = { ...all, ...health.parse(await response.json()).config } as PublicConfig
    } catch (error) {
      log('warn', 'relay_unreachable', { cause: kindOf(error) })
    }
  }

  return async () => {
    first ??= ask()
    await first
    if (performance.now() - askedAt > (known === all ? timeoutMs : lifetime)) void ask()
    return known
  }
}
