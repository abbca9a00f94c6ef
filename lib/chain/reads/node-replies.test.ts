// Each error that real nodes give, through the whole path: viem, our transport, the relay, the node.
import { describe, expect, test } from 'vitest'
import { emptyPhrases, outcomeOf, startSideBySide } from '../../../test/calls'
import { nodeReplies } from '../../../test/node-replies'
import { address, hex } from '../../../test/synthetic-chain'

const read = ['eth_call', { to: address(1), data: '0x01' }, 'latest']
const isRead = ({ method, params }) => method === 'eth_call' && params[0].data === '0x01'

/** Plays each reply that may have that meaning, all at once, and gives what went wrong. */
async function playEach(meaning, play) {
  const rows = nodeReplies.filter((row) => meaning.test(row[4]))
  const outcomes = []
  for (let i = 0; i < rows.length; i += 46)
    outcomes.push(
      ...(await Promise.all(
        rows
          .slice(i, i + 46)
          .map(([, status, code, message]) =>
            outcomeOf(play({ status, error: { code, message } })),
          ),
      )),
    )
  expect(rows.length).toBeGreaterThan(5)
  return outcomes.flatMap(({ error }, i) => (error ? `${rows[i].join(' ')}: ${error.message}` : []))
}

describe.each([
  ['relay', 'with'],
  ['relay', 'without'],
  ['direct', 'with'],
  ['direct', 'without'],
])('in %s mode, %s the lists of phrases', (mode, lists) => {
  const start = (faults, options) => {
    if (lists === 'without') emptyPhrases()
    return startSideBySide(mode, faults, options)
  }

  test('a call that always gets one of the 92 runs four times at most, and the app is told why', async () => {
    expect(nodeReplies).toHaveLength(92)
    const faults = await playEach(/./, async (reply) => {
      const { pool, see, ask } = await start()
      await see()
      pool.answer = (call) => isRead(call) && reply
      const { error } = await outcomeOf(ask(read))
      // A tab that goes direct puts a 401 down to its token, and tries once more with a new one.
      const words = mode === 'direct' && reply.status === 401 ? '401' : reply.error.message
      expect(error.details).toContain(words)
      expect(pool.calls.filter(isRead).length).toBeLessThanOrEqual(4)
    })
    expect(faults).toEqual([])
  })

  test('"not there yet": the read waits, and is fresh', async () => {
    const faults = await playEach(/not there yet/, async (reply) => {
      const { pool, see, ask } = await start()
      await see()
      let refusals = 2
      pool.answer = (call) =>
        isRead(call) &&
        (call.params[1] === 'latest' ? { result: hex(39) } : refusals-- > 0 && reply)
      expect([await ask(read), pool.calls.filter(isRead).length]).toEqual([hex(40), 4])
    })
    expect(faults).toEqual([])
  })

  test('"not on this node", for any block but `latest`: the read works, and then costs one call', async () => {
    const faults = await playEach(/not on this node/, async (refuseAs) => {
      const { pool, see, ask } = await start({ onlyLatest: true, refuseAs })
      await see()
      expect(await ask(read)).toBe(hex(40))
      pool.calls.length = 0
      expect(await ask(['eth_call', { to: address(2) }, 'latest'])).toBe(hex(40))
      expect(pool.calls.filter(({ method }) => method !== 'eth_chainId')).toHaveLength(1)
    })
    expect(faults).toEqual([])
  })

  test('"too large": the logs come in pieces, whole', async () => {
    const faults = await playEach(/too large/, async (reply) => {
      const { pool, ask } = await start()
      pool.answer = ({ method, params: [filter] }) =>
        method === 'eth_getLogs' && filter.toBlock - filter.fromBlock >= 10 && reply
      expect(await ask(['eth_getLogs', { fromBlock: '0x1', toBlock: hex(40) }])).toHaveLength(40)
      expect(pool.count('eth_getLogs')).toBeLessThanOrEqual(9)
    })
    expect(faults).toEqual([])
  })

  test("a refused send goes once, gets the node's words, and holds nobody else up", async () => {
    const faults = await playEach(/^answer$/, async (reply) => {
      const { pool, relay, ask } = await start()
      pool.answer = ({ method }) => method === 'eth_sendRawTransaction' && reply

      const { error } = await outcomeOf(ask(['eth_sendRawTransaction', '0x02']))
      // A 429 says that the node never looked at it, so that is tried again.
      expect([error.details, pool.count('eth_sendRawTransaction')]).toEqual([
        reply.error.message,
        reply.status === 429 ? 4 : 1,
      ])
      expect((await relay.health()).upstreams[31337]).toEqual([{ name: '1', state: 'ok' }])
    })
    expect(faults).toEqual([])
  })

  if (mode === 'relay')
    test('whatever the first node says but a revert, the second is asked', async () => {
      const faults = await playEach(/^(?!answer$)/, async (reply) => {
        const { pool, second, ask } = await start({}, { backup: true })
        pool.answer = (call) => isRead(call) && reply
        expect(await ask(read)).toBe(hex(40))
        expect([pool, second].map(({ calls }) => calls.filter(isRead).length)).toEqual([1, 1])
      })
      expect(faults).toEqual([])
    })
})
