import { numberToHex } from 'viem'
import { createBundlerClient, createPaymasterClient } from 'viem/account-abstraction'
import { describe, expect, test } from 'vitest'
import { emitter, startAnvil } from '../../../test/anvil'
import { connectClient, range } from '../../../test/client'
import { call } from '../../../test/net'
import { gate, startNode } from '../../../test/node'
import { startProvider } from '../../../test/provider'
import { key, startRelay } from '../../../test/relay'
import {
  createAccount,
  entryPoints,
  operation,
  sponsorship,
  startSponsor,
  startVendor,
} from '../../../test/vendor'
import { readOnServer } from '../../server/server-reads'

const calls = [{ to: emitter }]
const hangUp = () => Promise.reject(new Error('hang up'))
const methodsOf = ({ calls }) => calls.map(({ method }) => method)
const isOfAccounts = (method) => /^pm_|UserOperation/.test(method)

async function bundlerOn(relay, { version, options, withClient, ...more } = {}) {
  const { client, transport } = connectClient(relay.url, options)
  return createBundlerClient({
    client,
    transport,
    account: await createAccount(client, version),
    paymaster: withClient ? createPaymasterClient({ transport }) : true,
    pollingInterval: 20,
    ...more,
  })
}

async function mine(bundler) {
  return bundler.waitForUserOperationReceipt({ hash: await bundler.sendUserOperation({ calls }) })
}

describe("viem's bundler client", () => {
  test.each(
    Object.keys(entryPoints).flatMap((version) => [
      [version, false],
      [version, true],
    ]),
  )(
    'mines a sponsored operation on EntryPoint %s (paymaster client: %s)',
    async (version, withClient) => {
      const { relay, vendor, node } = await startSponsor()
      const bundler = await bundlerOn(relay, { version, withClient })
      const { success, userOpHash: hash } = await mine(bundler)
      expect([success, methodsOf(vendor)]).toEqual([
        true,
        [
          'pm_getPaymasterStubData',
          'eth_estimateUserOperationGas',
          'pm_getPaymasterData',
          'eth_sendUserOperation',
          'eth_getUserOperationReceipt',
        ],
      ])
      const { userOperation } = await bundler.getUserOperation({ hash })
      expect(userOperation.paymasterData ?? userOperation.paymasterAndData).toContain(
        sponsorship.slice(2),
      )
      expect(await bundler.getSupportedEntryPoints()).toEqual(Object.values(entryPoints))
      expect(methodsOf(node).filter(isOfAccounts)).toEqual([])
    },
  )

  test('with two URLs, each gets its own methods', async () => {
    const paymaster = await startVendor()
    const { relay, vendor } = await startSponsor({ RPC_PAYMASTER_31337: paymaster.url })
    await mine(await bundlerOn(relay, { options: { batch: true } }))
    expect(methodsOf(paymaster)).toEqual(['pm_getPaymasterStubData', 'pm_getPaymasterData'])
    expect(methodsOf(vendor).filter((method) => !method.startsWith('eth_'))).toEqual([])
  })

  test('goes through the relay where reads go direct', async () => {
    const anvil = await startAnvil()
    const [provider, vendor] = [await startProvider(anvil, key), await startVendor(anvil)]
    const relay = await startRelay({
      RPC_DIRECT_31337: provider.url,
      RPC_BUNDLER_31337: vendor.url,
      RPC_SPONSOR_PER_DAY_31337: '1',
    })
    const direct = { url: provider.url, scheme: 'Bearer ' }
    expect((await mine(await bundlerOn(relay, { options: { direct } }))).success).toBe(true)
    const asked = provider.seen.map(({ body }) => JSON.parse(body).method)
    expect(asked).toContain('eth_maxPriorityFeePerGas')
    expect(asked.filter(isOfAccounts)).toEqual([])
  })

  test('an authorization of EIP-7702 reaches the paymaster and the bundler', async () => {
    const { relay, vendor } = await startSponsor()
    const authorization = {
      address: emitter,
      chainId: 31337,
      nonce: 0,
      r: '0x1',
      s: '0x2',
      yParity: 1,
    }
    await (await bundlerOn(relay, { version: '0.8' })).sendUserOperation({ calls, authorization })
    expect(vendor.calls.map(({ params }) => params[0].eip7702Auth.address)).toEqual(
      Array(4).fill(emitter),
    )
  })

  test.each([
    ['InsufficientPrefundError', 200, { code: -32500, message: "AA21 didn't pay prefund" }],
    [
      'ExecutionRevertedError',
      200,
      { code: -32521, message: 'Reverted', data: { revertData: '0x12' } },
    ],
    [
      'PaymasterRateLimitError',
      429,
      { code: -32504, message: 'Throttled', data: { paymaster: emitter } },
    ],
  ])('gets its %s, and the operation is sent once', async (type, status, error) => {
    const { relay, vendor } = await startSponsor()
    vendor.answer = ({ method, id }) =>
      method === 'eth_sendUserOperation' ? Response.json({ id, error }, { status }) : undefined
    const thrown = await (await bundlerOn(relay)).sendUserOperation({ calls }).catch((e) => e)
    expect(thrown.cause.name).toBe(type)
    expect(thrown.walk()).toMatchObject(error)
    expect(vendor.count('eth_sendUserOperation')).toBe(1)
  })

  test('an operation whose answer is lost is not sent again, even by a client that retries', async () => {
    const { relay, vendor } = await startSponsor()
    vendor.answer = hangUp
    const send = { method: 'eth_sendUserOperation', params: [operation, entryPoints[0.7]] }
    await expect(connectClient(relay.url).client.request(send)).rejects.toThrow(/may or may not/)
    expect(vendor.calls).toHaveLength(1)
  })

  test.each(['eth_getUserOperationReceipt', 'eth_getUserOperationByHash'])(
    'a read after %s reflects its block, on a node that lags',
    async (method) => {
      const { anvil, relay, node } = await startSponsor()
      const bundler = await bundlerOn(relay)
      const behind = numberToHex(await anvil.height())
      node.answer = async ({ method, params }) =>
        method === 'eth_getBalance' && params[1] === 'latest'
          ? { result: await anvil.rpc(method, params[0], behind) }
          : undefined
      expect(await bundler.client.getBalance({ address: emitter })).toBe(0n)
      await bundler.request({ method, params: [await bundler.sendUserOperation({ calls })] })
      expect(await bundler.client.getBalance({ address: emitter })).toBe(1n)
    },
  )
})

test('identical calls are neither shared nor cached', async () => {
  const { relay, vendor } = await startSponsor()
  const clients = range(1, 3).map(() => connectClient(relay.url).client)
  const askAll = () =>
    Promise.all(clients.map((client) => client.request({ method: 'eth_supportedEntryPoints' })))
  await askAll()
  await askAll()
  expect(vendor.calls).toHaveLength(6)
})

test("calls to a bundler wait in their visitor's queue", async () => {
  const { relay, vendor } = await startSponsor({ RPC_CALLS_AT_ONCE: '1' })
  const held = gate()
  vendor.answer = ({ params }) => (params[0] === '0xa' ? held : undefined)
  const ask = (hash, id) => call('eth_getUserOperationReceipt', [hash], id)
  const slow = relay.send([ask('0xa', 1), ask('0xa', 2)], await relay.tokenOf('ann'))
  await expect.poll(() => vendor.calls.length).toBeGreaterThan(0)
  await relay.send(ask('0xb', 1), await relay.tokenOf('bob'))
  expect(vendor.calls.map(({ params }) => params[0])).toEqual(['0xa', '0xb'])
  held.open()
  expect(await (await slow).json()).toHaveLength(2)
})

test("a gateway's rate limit comes with its wait", async () => {
  const { vendor, sponsor } = await startSponsor()
  vendor.answer = () => new Response('Slow down', { status: 429, headers: { 'retry-after': '7' } })
  expect((await sponsor()).error.data).toEqual({ code: 'upstream_rate_limited', retryAfter: 7 })
})

describe('secrets', () => {
  test("the paymaster gets the owner's context, or none, and never the visitor's", async () => {
    for (const context of [{ policyId: 'owners' }, null]) {
      const { relay, vendor } = await startSponsor({
        RPC_PAYMASTER_CONTEXT_31337: context ? JSON.stringify(context) : '',
      })
      await mine(await bundlerOn(relay, { paymasterContext: { policyId: 'mine', token: emitter } }))
      const asked = vendor.calls.filter(({ method }) => method.startsWith('pm_'))
      expect(asked.map(({ params }) => params.slice(2))).toEqual(Array(2).fill(['0x7a69', context]))
    }
  })

  test.each(['0x1', 1, '0x7a69 or 0x1', ['0x7a69'], null])(
    'the chain id %j is refused',
    async (id) => {
      const { relay, vendor } = await startSponsor()
      for (const method of ['pm_getPaymasterStubData', 'pm_getPaymasterData']) {
        const { error } = await relay.call(method, operation, entryPoints[0.7], id)
        expect(error).toMatchObject({ code: -32602, message: expect.stringContaining('31337') })
      }
      expect(vendor.calls).toEqual([])
    },
  )

  test('a sponsorship that holds a value of the context is not changed', async () => {
    const policy = sponsorship.slice(2, 34)
    const { sponsor } = await startSponsor({ RPC_PAYMASTER_CONTEXT_31337: `{"id":"${policy}"}` })
    expect((await sponsor()).result.paymasterData).toBe(sponsorship)
  })

  test('a key in RPC_UPSTREAM_HEADERS reaches the vendor', async () => {
    const vendor = await startVendor()
    const { relay, sponsor } = await startSponsor({
      RPC_PAYMASTER_31337: vendor.url,
      RPC_UPSTREAM_HEADERS: JSON.stringify({ [new URL(vendor.url).host]: { 'x-key': 'secret' } }),
    })
    await sponsor()
    expect([vendor.calls[0].headers.get('x-key'), relay.logs]).toEqual(['secret', []])
  })

  test('a vendor that repeats its URL or the policy gives neither away', async () => {
    const context = { policy: { id: 'sp_secret_policy' } }
    const { relay, vendor, sponsor } = await startSponsor({
      RPC_PAYMASTER_CONTEXT_31337: JSON.stringify(context),
    })
    const message = `${vendor.url} has no policy sp_secret_policy`
    vendor.answer = () => ({ error: { code: -32602, message, data: { key: vendor.key } } })
    expect((await sponsor()).error).toEqual({
      code: -32602,
      message: '[redacted] has no policy [redacted]',
      data: { key: '[redacted]' },
    })
    vendor.answer = () => new Response(message, { status: 401 })
    const { error } = await sponsor()
    expect(error.message).toMatch(/paymaster for chain 31337.*HTTP 401/)
    expect(JSON.stringify([error, relay.logs])).not.toMatch(/vendor-key|sp_secret|127\.0/)
    expect(relay.logs).toContainEqual(
      expect.objectContaining({ upstream: 'paymaster', cause: 'HTTP 401' }),
    )
  })
})

describe('with no bundler set', () => {
  /** A provider that is a node and a bundler at one URL. */
  async function startBoth() {
    const anvil = await startAnvil()
    const vendor = await startVendor(anvil)
    const node = await startNode(anvil, ({ method, text }) =>
      isOfAccounts(method)
        ? fetch(vendor.url, { method: 'POST', body: text }).then((reply) => reply.json())
        : undefined,
    )
    return { anvil, vendor, node }
  }

  test('its methods are refused, with the name of the setting', async () => {
    const { node } = await startBoth()
    const relay = await startRelay({ RPC_UPSTREAM_31337: node.url })
    const [send, sponsor] = [
      await relay.call('eth_sendUserOperation'),
      await relay.call('pm_getPaymasterData'),
    ]
    expect(send.error).toMatchObject({
      code: -32601,
      message: expect.stringContaining('RPC_BUNDLER_31337'),
    })
    expect([sponsor.error.message, node.calls]).toEqual([
      expect.stringContaining('RPC_PAYMASTER_31337'),
      [],
    ])
  })

  test('a paymaster alone serves its own two', async () => {
    const paymaster = await startVendor()
    const { relay, sponsor } = await startSponsor({
      RPC_BUNDLER_31337: '',
      RPC_PAYMASTER_31337: paymaster.url,
    })
    expect((await sponsor()).result.paymasterData).toBe(sponsorship)
    expect((await relay.call('eth_supportedEntryPoints')).error.code).toBe(-32601)
    paymaster.answer = async (_, usual) => ({ result: { ...(await usual()), isFinal: true } })
    const { error } = await sponsor({ isStub: true, callGasLimit: '0x0' })
    expect(error.message).toContain('RPC_BUNDLER_31337')
  })

  test('RPC_EXTRA_METHODS still sends them to the node, as they were written', async () => {
    const { node, vendor } = await startBoth()
    const relay = await startRelay({
      RPC_UPSTREAM_31337: node.url,
      RPC_EXTRA_METHODS:
        'pm_getPaymasterStubData,pm_getPaymasterData,eth_estimateUserOperationGas,eth_sendUserOperation,eth_getUserOperationReceipt',
    })
    const paymasterContext = { policyId: 'the-page-s' }
    expect((await mine(await bundlerOn(relay, { paymasterContext }))).success).toBe(true)
    expect(vendor.calls[0].params[3]).toEqual(paymasterContext)
  })

  test('a direct provider still gets them', async () => {
    const { anvil, node, vendor } = await startBoth()
    const provider = await startProvider(node, key)
    const relay = await startRelay({
      RPC_DIRECT_31337: provider.url,
      RPC_UPSTREAM_31337: anvil.url,
    })
    const direct = { url: provider.url, scheme: 'Bearer ' }
    expect((await mine(await bundlerOn(relay, { options: { direct } }))).success).toBe(true)
    expect(vendor.count('eth_sendUserOperation')).toBe(1)
  })
})

test("the server's own calls reach the bundler, and a paymaster client there needs no chain", async () => {
  const { relay } = await startSponsor()
  const ask = (chainId, method, ...params) =>
    readOnServer(relay.runtime, chainId, { method, params })
  expect(await ask(31337, 'eth_supportedEntryPoints')).toEqual(Object.values(entryPoints))
  const granted = await ask(undefined, 'pm_getPaymasterData', operation, entryPoints[0.7], '0x7a69')
  expect(granted.paymasterData).toBe(sponsorship)
})
