import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto'
import { decodeText } from './text'

export type Key = { key: KeyObject; alg: 'RS256' | 'ES256' }

const makeOne = 'or run `npm run keys`'

/** Reads PKCS#8, PKCS#1 or SEC1, however it was pasted. No message repeats any of it. */
export function readPrivateKey(text: string): Key {
  const der = toDer(text)
  const key = asPrivate(der)
  if (key) return withAlgorithm(key)
  if (asPublic(der)) throw new Error(`holds a public key. Paste the private one, ${makeOne}.`)
  throw new Error(`is not a private key, or part of it is missing. Paste all of it, ${makeOne}.`)
}

export function readPublicKey(text: string): Key {
  const der = toDer(text)
  if (asPrivate(der))
    throw new Error('holds a private key. Paste its public key, which `npm run keys` prints.')
  const key = asPublic(der)
  if (key) return withAlgorithm(key)
  throw new Error('is not a public key, or part of it is missing. Paste all of it.')
}

function asPrivate(key: Buffer): KeyObject | undefined {
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const)
    try {
      return createPrivateKey({ key, format: 'der', type })
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ERR_MISSING_PASSPHRASE') throw encrypted()
    }
}

function asPublic(key: Buffer): KeyObject | undefined {
  for (const type of ['spki', 'pkcs1'] as const)
    try {
      return createPublicKey({ key, format: 'der', type })
    } catch {}
}

/** Takes PEM with any line ends or none, base64 of that, or base64 of the DER. */
function toDer(input: string): Buffer {
  let text = input.replace(/\\+[rn]/g, '\n')
  if (!text.includes('-----')) {
    const bytes = Buffer.from(text, 'base64')
    text = decodeText(bytes)
    if (!text.includes('-----BEGIN')) return bytes
  }
  if (text.includes('ENCRYPTED')) throw encrypted()
  if (text.includes('OPENSSH'))
    throw new Error(
      `is in OpenSSH's format. Convert it with \`ssh-keygen -p -m PKCS8\`, ${makeOne}.`,
    )
  const body = /-----BEGIN [A-Z ]*KEY-----([^-]+)-----END/.exec(text)?.[1]
  if (body) return Buffer.from(body, 'base64')
  throw new Error(
    'is cut off: it needs both its BEGIN and END lines. In an env file, put a key of several ' +
      `lines in double quotes, ${makeOne} for a one-line key.`,
  )
}

function withAlgorithm(key: KeyObject): Key {
  const { modulusLength = 0, namedCurve } = key.asymmetricKeyDetails ?? {}
  if (namedCurve === 'prime256v1') return { key, alg: 'ES256' }
  if (key.asymmetricKeyType === 'rsa' && modulusLength >= 2048) return { key, alg: 'RS256' }
  const kind =
    key.asymmetricKeyType === 'rsa' ? `RSA-${modulusLength}` : (namedCurve ?? key.asymmetricKeyType)
  throw new Error(`is ${kind}. Use RSA of 2048 bits or more, or P-256, ${makeOne}.`)
}

function encrypted(): Error {
  return new Error(`is encrypted. Remove its passphrase with \`openssl pkey\`, ${makeOne}.`)
}
