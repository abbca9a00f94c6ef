import { copyFileSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { startAnvil } from '../../../test/anvil'
import { claimsOf, makeKey } from '../../../test/keys'
import { call, post, refusalOf } from '../../../test/net'
import {
  bareEnv,
  copyProject,
  runCommand,
  scratchFolder,
  start,
  startServer,
} from '../../../test/process'
import { clientOf } from '../../../test/relay'
import { freePort, waitForPort } from '../support/ports'

const origin = 'http://page.test'
const settings = {
  RPC_JWT_PRIVATE_KEY: makeKey('ES256').pem,
  RPC_ALLOWED_ORIGINS: origin,
  RPC_UPSTREAM_31337: 'http://127.0.0.1:9',
  RPC_RELAY_SIGNS: 'true',
}

function projectWith(files) {
  const project = copyProject()
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text)
  return project
}

/** Builds the one file, and runs it in a folder that holds only that and its env file. */
async function startBuilt(project, env) {
  const args = ['lib/cli/run.mjs', 'build-relay']
  const build = start(process.execPath, args, { cwd: project, env: bareEnv() })
  expect(await build.exited, build.output).toBe(0)
  const [cwd, port] = [scratchFolder(), await freePort()]
  copyFileSync(join(project, 'dist/relay.mjs'), join(cwd, 'relay.mjs'))
  const lines = Object.entries({ ...settings, ...env }).map(([name, value]) => `${name}="${value}"`)
  writeFileSync(join(cwd, '.env'), lines.join('\n'))
  const own = { PORT: `${port}`, HOST: '127.0.0.1' }
  const relay = start(process.execPath, ['relay.mjs'], { cwd, env: own })
  await waitForPort(port, () => relay.child.exitCode !== null)
  return Object.assign(relay, clientOf(`http://127.0.0.1:${port}`, 777), { built: build.output })
}

const startSource = (cwd) => startServer(settings, { command: 'relay', cwd })

test("the one file holds the app's chains and login, and needs nothing beside it", async () => {
  const anvil = await startAnvil({ chainId: 777, blockTime: 0.2 })
  const project = projectWith({
    'rpc-pass.config.ts': `import { anvil } from 'viem/chains'
      export default { chains: [anvil, { ...anvil, id: 777 }] }`,
    'rpc-pass.server.ts': `import 'server-only'
      export default { identify: ({ headers }) =>
        headers.has('x-user') ? { visitor: headers.get('x-user') } : { refuse: 'Sign in.' } }`,
  })
  const relay = await startBuilt(project, { RPC_UPSTREAM_777: anvil.url })
  expect(readdirSync(join(project, 'dist'))).toEqual(['relay.mjs'])
  expect(statSync(join(project, 'dist/relay.mjs')).size).toBeLessThan(5e6)

  expect(await refusalOf(post(`${relay.url}/api/token`, {}))).toEqual([403, 'access_denied'])
  const token = await relay.token({ 'x-user': 'ada' })
  expect(claimsOf(token).sub).toBe('ada')
  expect((await (await relay.send(call('eth_chainId'), token)).json()).result).toBe('0x309')
  const socket = await relay.open(token)
  expect(await relay.stop('SIGTERM').then(() => relay.exited)).toBe(0)
  expect(await socket.closed).toBe(1012)
})

test.each([
  ['built', startBuilt],
  ['from source', startSource],
])('%s, a relay signs nothing if the login needs Next, and says why', async (_, startIt) => {
  const project = projectWith({
    'session.ts': `import { cookies } from 'next/headers'
      export const user = async () => { try { return (await cookies()).get('user') } catch {} }`,
    'rpc-pass.server.ts': `import { user } from './session'
      export default { identify: async ({ anonymous }) => ({ visitor: await user() ?? anonymous }) }`,
  })
  const relay = await startIt(project)
  const response = await post(`${relay.url}/api/token`, {})
  expect(response.status).toBe(503)
  for (const text of [(await response.json()).error.message, relay.output])
    expect(text).toMatch(/signs no tokens.*rpc-pass\.server\.ts needs next\/headers/)
})

test.each([
  ['built', startBuilt],
  ['from source', startSource],
])("%s, a login's shortcut for development lets nobody in", async (_, startIt) => {
  const project = projectWith({
    'rpc-pass.server.ts': `const { NODE_ENV = 'development' } = process.env
      export default { identify: () => NODE_ENV === 'production' ? { refuse: 'No.' } : { visitor: 'dev' } }`,
  })
  const relay = await startIt(project)
  expect(await refusalOf(post(`${relay.url}/api/token`, {}))).toEqual([403, 'access_denied'])
})

test('a login under another extension is not taken for none', async () => {
  const project = projectWith({})
  renameSync(join(project, 'rpc-pass.server.ts'), join(project, 'rpc-pass.server.mts'))
  const relay = await startSource(project)
  expect(await refusalOf(post(`${relay.url}/api/token`, {}))).toEqual([503, 'not_configured'])
  expect(relay.output).toContain('renamed to rpc-pass.server.mts')
})

test('a login that fails as it loads lets nobody in, and its words stay out of the log', async () => {
  const relay = await startSource(projectWith({ 'rpc-pass.server.ts': "throw Error('SECRET')" }))
  expect(await refusalOf(post(`${relay.url}/api/token`, {}))).toEqual([503, 'not_configured'])
  expect(relay.output).toContain('fails as it loads')
  expect(relay.output).not.toContain('SECRET')
})

test('a relay signs only when told to, and then by the rules of the app', async () => {
  const silent = await startServer({ ...settings, RPC_RELAY_SIGNS: '' }, { command: 'relay' })
  expect(await refusalOf(post(`${silent.url}/api/token`, {}))).toEqual([404, 'not_found'])

  const own = { RPC_TOKENS_PER_MINUTE: '1', TRUSTED_PROXY_HOPS: '1', RPC_RELAY_SIGNS: '"True"' }
  const relay = await startServer({ ...settings, ...own }, { command: 'relay' })
  const ask = (address, from = origin) =>
    post(`${relay.url}/api/token`, {}, { origin: from, 'x-forwarded-for': address })
  expect(await refusalOf(ask('192.0.2.1', 'http://other.test'))).toEqual([403, 'origin_forbidden'])
  expect((await ask('192.0.2.1')).headers.get('access-control-allow-origin')).toBe(origin)
  expect(await refusalOf(ask('192.0.2.1'))).toEqual([429, 'rate_limited'])
  expect((await ask('192.0.2.2')).status).toBe(200)
})

test('the doctor checks a relay that signs, for the origin of its pages', async () => {
  const upstream = { RPC_UPSTREAM_31337: (await startAnvil({ blockTime: 0.2 })).url }
  const { url } = await startServer({ ...settings, ...upstream }, { command: 'relay' })
  const doctor = (from) => runCommand('doctor', [url, '--origin', from])
  expect(await doctor(origin)).toEqual({ code: 0, output: expect.stringContaining('only once') })
  expect(await doctor('http://other.test')).toEqual({
    code: 1,
    output: expect.stringContaining('RPC_ALLOWED_ORIGINS'),
  })
})
