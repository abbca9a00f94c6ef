// Keeps anvil running, and starts the server again when something changes that it reads only once.
import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync, watchFile } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { cleanEnv } from '../config/config'
import { envFileNames, loadEnvFiles } from '../config/env-files'
import { schema } from '../config/schema'
import { fail, readArguments } from './support/command'
import { completeLocalSetup } from './support/local-setup'
import { onOrphaned } from './support/orphaned'
import { addressIn, serverFlags } from './support/server-flags'

const usage = 'Usage: npm run dev -- [--port <number>] [--hostname <address>] [--webpack]'
const { values } = readArguments(usage, serverFlags)
const outside = { ...process.env, ...addressIn(values) }
const configFiles = [
  'rpc-pass.config.ts',
  ...['ts', 'mts', 'js', 'mjs'].map((end) => `next.config.${end}`),
]

let server: ChildProcess | undefined
let startedWith: string | undefined

/** The variables, and a text that changes when the server must start again. Next reloads the rest. */
function readSettings(): { env: ReturnType<typeof cleanEnv>; text: string } {
  const { unreadByNext, unload } = loadEnvFiles('development')
  const env = cleanEnv()
  unload()
  const ours = Object.entries(env).filter(([name]) => name.includes('RPC_') || name in schema.shape)
  const code = configFiles.map((file) => existsSync(file) && readFileSync(file, 'utf8'))
  return { env, text: JSON.stringify([unreadByNext, ours.sort(), code]) }
}

async function stopServer(): Promise<void> {
  const running = server?.removeAllListeners('exit')
  server = undefined
  if (running?.kill()) await once(running, 'exit')
}

async function startIfChanged(): Promise<void> {
  const { env, text } = readSettings()
  if (text === startedWith) return
  const isFirst = startedWith === undefined
  startedWith = text
  const added = await completeLocalSetup(env)
  if (!isFirst) console.log('\nThe settings have changed: starting again.')
  else if (added.RPC_JWT_PRIVATE_KEY)
    console.log('No key is set: using a development key, in .rpc-pass/.')

  await stopServer()
  const bundler = (['webpack', 'turbopack', 'turbo'] as const).filter((flag) => values[flag])
  const args = ['start', '--dev', ...bundler.map((flag) => `--${flag}`)]
  const launcher = fileURLToPath(new URL('run.mjs', import.meta.url))
  server = fork(launcher, args, { env: { ...outside, ...added } })
  server.on('exit', (code) => {
    // A slip in a file that is being edited must not cost the local chain's state.
    if (code && !isFirst) console.error('The server has stopped. Save the mended file to start it.')
    else process.exit(code ?? 1)
  })
}

let queue = Promise.resolve()
function enqueue(step: () => Promise<void>): void {
  queue = queue.then(step).catch((error) => fail(error.message))
}

// Through `exit`, which stops anvil.
const quit = (): void => enqueue(() => stopServer().then(() => process.exit(0)))
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, quit)
onOrphaned(quit)
for (const file of [...envFileNames('development'), ...configFiles])
  watchFile(file, { interval: 300 }, () => enqueue(startIfChanged))
enqueue(startIfChanged)
