import { erc20Abi } from 'viem'
import { expect, test } from 'vitest'
import { emitter, startAnvil } from '../../test/anvil'
import { connectClient, watchAll } from '../../test/client'
import { startLink } from '../../test/link'
import { startNode } from '../../test/node'
import { startRelay } from '../../test/relay'
import { findRpcPassError } from './viem'

async function setUp(env, options) {
  const anvil = await startAnvil()
  const node = await startNode(anvil)
  const relay = await startRelay({ RPC_UPSTREAM_31337: node.url, ...env }, options)
  return { anvil, node, relay }
}

/** What an app's `catch` gets from a contract read, which viem wraps most deeply. */
const failureOf = ({ client }) =>
  client
    .readContract({ address: emitter, abi: erc20Abi, functionName: 'totalSupply' })
    .then(expect.unreachable, (error) => error)

test.each([false, true])("finds the relay's refusal of a read (batch: %s)", async (batch) => {
  const { relay } = await setUp({ RPC_UPSTREAM_CALLS_PER_DAY: '0' })
  const error = await failureOf(connectClient(relay.url, { batch }))
  expect(error.name).toBe('ContractFunctionExecutionError')
  expect(findRpcPassError(error)).toMatchObject({
    name: 'RpcPassError',
    code: 'daily_limit',
    message: expect.stringMatching(/^[^\n]*used up its node calls[^\n]*$/),
    retryAfter: expect.any(Number),
  })
})

test('finds the refusal of a token', async () => {
  const { relay } = await setUp({}, { identify: () => ({ refuse: 'Sign in.' }) })
  expect(findRpcPassError(await failureOf(connectClient(relay.url)))).toMatchObject({
    code: 'access_denied',
    message: 'Sign in.',
    status: 403,
  })
})

test("gives a watcher's error as it is, with the blocks that were skipped", async () => {
  const { anvil, relay } = await setUp()
  const link = await startLink(relay.port)
  const { client, status } = connectClient(link.url)
  const seen = watchAll(client)
  await expect.poll(status).toBe('live')
  await anvil.mine()
  await expect.poll(() => seen.numbers.at(-1)).toBe(1)
  link.setDown(true)
  await anvil.mine(1100)
  link.setDown(false)
  await expect.poll(() => seen.errors.length).toBeGreaterThan(0)
  const [error] = seen.errors
  expect(findRpcPassError(error)).toBe(error)
  expect(error).toMatchObject({ code: 'gap_too_large', skipped: { from: 2, to: 1100 } })
})

test.each([
  { code: 3, message: 'execution reverted', data: '0x' },
  { code: -32602, message: 'bad input', data: { code: 'INVALID_ARGUMENT' } },
  { code: -32602, message: 'bad input', data: { code: 'constructor' } },
])("a node's own error is not ours: %j", async (error) => {
  const { node, relay } = await setUp()
  node.answer = ({ method }) => (method === 'eth_call' ? { error } : undefined)
  const failure = await failureOf(connectClient(relay.url))
  expect(failure.walk()).toEqual(error)
  expect(findRpcPassError(failure)).toBeUndefined()
})

test('takes anything that can be thrown', () => {
  const circular = new Error('again')
  circular.cause = circular
  for (const thrown of [undefined, null, 'text', 1, {}, new Error('plain'), circular])
    expect(findRpcPassError(thrown)).toBeUndefined()
})
