"""The categories that do not overlap. Twilio publishes no hierarchy, so this is inferred."""

TOTAL = "totalprice"

_BY_PRODUCT = {
    "messaging": (
        *("sms-inbound", "sms-outbound", "mms-inbound", "mms-outbound"),
        *("sms-messages-carrierfees", "mms-messages-carrierfees"),
        *("failed-message-processing-fee", "a2p-registration-fees"),
    ),
    "channels": (
        *("channels-messaging-inbound", "channels-messaging-outbound"),
        *(f"channels-whatsapp-template-{k}" for k in ("authentication", "marketing", "utility")),
    ),
    "voice": (
        *("calls-inbound", "calls-outbound", "calls-sip", "calls-client"),
        *("calls-media-stream-minutes", "trunking-origination", "trunking-termination"),
        *("recordings", "recordingstorage", "transcriptions"),
    ),
    "numbers": ("phonenumbers", "shortcodes"),
    "lookup": ("lookups",),
    "verify": ("authy-phone-verifications",),
    "video": ("pv",),
}
PRODUCTS = {category: name for name, categories in _BY_PRODUCT.items() for category in categories}
