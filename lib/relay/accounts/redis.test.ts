import { expect, test } from 'vitest'
import { range } from '../../../test/client'
import { startRedis } from '../../../test/redis'
import { startRelay } from '../../../test/relay'
import { outcomeOf, reservedAt, startSponsor } from '../../../test/vendor'

/** Two instances, with room for ten operations, and for two for each visitor. */
async function setUp() {
  const redis = await startRedis()
  const first = await startSponsor({ REDIS_URL: redis.url, RPC_SPONSOR_PER_DAY_31337: '0.01' })
  return { ...first, redis, other: await startRelay(first.settings) }
}

test('instances that race share one cap, and one share for each visitor', async () => {
  const { relay, other, vendor, sponsor, settings } = await setUp()
  async function race(count, visitorOf) {
    const replies = await Promise.all(
      range(1, count).map((i) => sponsor({ visitor: visitorOf(i), on: [relay, other][i % 2] })),
    )
    return replies.filter(({ result }) => result).length
  }
  expect([await race(20, () => 'ann'), await race(40, String), vendor.calls.length]).toEqual([
    2, 8, 10,
  ])
  const started = await startRelay(settings)
  expect((await started.health()).sponsorship).toEqual({ 31337: { state: 'reached' } })
})

test('what one instance gives back, another can use', async () => {
  const { other, vendor, sponsor } = await setUp()
  await sponsor()
  vendor.answer = () => ({ error: { code: -32602, message: 'No.' } })
  await sponsor()
  vendor.answer = undefined
  const replies = [await sponsor({ on: other }), await sponsor({ on: other })]
  expect(replies.map(outcomeOf)).toEqual(['sponsored', 'sponsorship_limit'])
})

test('while Redis is down nothing is sponsored, and if it comes back empty the count goes on', async () => {
  const { redis, relay, vendor, sponsor } = await setUp()
  await sponsor()
  await redis.stop()
  expect([outcomeOf(await sponsor()), vendor.calls.length]).toEqual(['store_unavailable', 1])
  expect((await relay.health()).sponsorship).toEqual({ 31337: { state: 'unknown' } })
  vendor.answer = async (_, usual) => ({ result: { ...(await usual()), isFinal: true } })
  expect(outcomeOf(await sponsor({ isStub: true }))).toBe('store_unavailable')
  expect((await relay.call('eth_supportedEntryPoints')).error).toBeUndefined()

  await startRedis({ port: redis.port })
  await expect.poll(async () => (await relay.health()).store).toBe('redis')
  const replies = [await sponsor(), await sponsor()]
  expect([replies.map(outcomeOf), await reservedAt(relay)]).toEqual([
    ['sponsored', 'sponsorship_limit'],
    '0.002',
  ])
})

test('nor is anything while Redis takes no writes', async () => {
  const { redis, vendor, sponsor } = await setUp()
  await sponsor()
  await redis.client.config('SET', 'maxmemory', '1')
  expect([outcomeOf(await sponsor()), vendor.calls.length]).toEqual(['store_unavailable', 1])
})
