import { createTokens } from '../../lib/auth/tokens'
import { type Config, describeProblems, loadConfig } from '../../lib/config/config'
import { providers } from '../../lib/config/providers'
import { EndpointError } from '../../lib/relay/upstream/endpoint'
import { httpEndpoint } from '../../lib/relay/upstream/http-endpoint'
import { socketEndpoint } from '../../lib/relay/upstream/socket-endpoint'
import { createRedisStore } from '../../lib/store/redis-store'
import { checkDirect } from './direct'
import { check, expectChain, Fault, note } from './report'

/** Checks the settings here against the endpoints that they name. */
export async function checkLocal(origin: string): Promise<void> {
  const { config, problems } = loadConfig()
  await check('Settings', async () => {
    if (problems) throw new Fault(describeProblems(problems))
  })
  if (!config) return

  const tokens = createTokens(config)
  const sign = async (issuedAt?: number): Promise<string> =>
    (await tokens.sign('rpc-pass-doctor', undefined, issuedAt)).token
  await check('The key signs a token that verifies', async () => {
    await tokens.verify(await sign())
    return `${config.key.alg}, key id ${(await tokens.jwks()).keys[0]?.kid}`
  })

  const { ttlSeconds } = config
  const provider = providers[config.provider]
  // Past any leeway that a provider may allow.
  const expired = await sign(Math.floor(Date.now() / 1000) - ttlSeconds - 600)
  for (const { chain, directUrl: url, upstreams } of config.chains) {
    const chainId = chain.id
    if (url) await checkDirect({ url, chainId, provider, origin, ttlSeconds, fresh: sign, expired })
    for (const [i, upstream] of upstreams.entries())
      await check(`RPC_UPSTREAM_${chainId}, URL ${i + 1}`, () => checkUpstream(upstream, chainId))
    if (url && upstreams.length === 0)
      await check(`The relay can poll RPC_DIRECT_${chainId} for subscribers`, () =>
        checkUpstream(url, chainId, async () => provider.scheme + (await sign())),
      )
  }
  await checkRedis(config)
}

async function checkUpstream(
  url: string,
  chainId: number,
  authorize?: () => Promise<string>,
): Promise<string> {
  const isSocket = url.startsWith('ws')
  const endpoint = (isSocket ? socketEndpoint : httpEndpoint)({ url, timeout: 8000, authorize })
  try {
    const { kind, json } = await endpoint.call({ method: 'eth_chainId', params: '[]' })
    if (kind === 'error') throw new Fault(`it answered with error ${JSON.parse(json).code}.`)
    expectChain(JSON.parse(json), chainId)
    if (!isSocket) return `serves chain ${chainId}`
    const subscription = await endpoint.call({ method: 'eth_subscribe', params: '["newHeads"]' })
    if (subscription.kind === 'error') throw new Fault('it refuses to subscribe to new heads.')
    return `serves chain ${chainId}, and takes subscriptions`
  } catch (error) {
    if (!(error instanceof EndpointError)) throw error
    const advice = /40[13]/.test(error.message)
      ? 'Check its key, and that no origin allowlist is on: a server sends no Origin.'
      : 'Check the URL, and that the node is up.'
    throw new Fault(`${error.message}. ${advice}`)
  } finally {
    await endpoint.close()
  }
}

async function checkRedis({ redisUrl }: Config): Promise<void> {
  if (!redisUrl)
    return note('No REDIS_URL: limits and single use hold for each instance on its own.')
  let cause: unknown
  const store = createRedisStore(redisUrl, (_level, _event, fields) => {
    cause ??= fields?.cause
  })
  await check('Redis takes a write', () =>
    store.claim(`doctor:${crypto.randomUUID()}`, 1).catch(() => {
      throw new Fault(`${cause}. Check the host and password in REDIS_URL, and rediss:// for TLS.`)
    }),
  )
  await store.close()
}
