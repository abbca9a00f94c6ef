import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { applyPlan } from '../lib/cli/init/apply'
import { planExistingApp } from '../lib/cli/init/existing-app'
import { bareEnv, scratchFolder } from './process'

export const nextManifest = { scripts: { dev: 'next dev' }, dependencies: { next: '^16.0.0' } }
export const json = (value) => JSON.stringify(value, null, 2)

export function write(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    if (text !== undefined) writeFileSync(join(folder, path), text)
  }
  return folder
}

export const nextApp = (files) =>
  write(scratchFolder(), {
    'package.json': json(nextManifest),
    'tsconfig.json': '{}',
    'app/layout.tsx': 'mine',
    ...files,
  })

export const contentsOf = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true }).map((entry) => {
      const path = join(entry.parentPath, entry.name)
      return [relative(folder, path), entry.isFile() && readFileSync(path, 'utf8')]
    }),
  )

/** `init` in this process, with no install, and an empty tarball of that name. */
export function init(folder, name = 'rpc-pass-1.tar.gz') {
  const plan = planExistingApp(folder, () => ({ name, bytes: new Uint8Array(1) }))
  applyPlan(plan, { install: false })
  return { ...contentsOf(folder), advice: plan.advice.join('\n'), changed: [...plan.files.keys()] }
}

/** Runs the real `init` of release 8557c93, which copied the library into an app. */
export function releasedInit(cwd, ...args) {
  // Inside the project, where it finds the packages that it needs.
  const release = scratchFolder(resolve('.rpc-pass'))
  execFileSync('tar', ['-xzf', resolve('test/releases/8557c93.tar.gz')], { cwd: release })
  const command = [join(release, 'lib/cli/init/bin.mjs'), 'init', '--no-install', ...args]
  execFileSync(process.execPath, command, { cwd, env: bareEnv() })
  return cwd
}
