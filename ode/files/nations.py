"""The names of nations, which agencies often list among their own regions."""

from collections.abc import Iterable

from ode.files.sheet import plain

# Georgia is left out, as it is also a state.
_NATIONS = frozenset({
    "afghanistan", "albania", "algeria", "andorra", "angola", "argentina", "armenia", "australia",
    "austria", "azerbaijan", "bahamas", "bahrain", "bangladesh", "barbados", "belarus", "belgium", "belize",
    "benin", "bhutan", "bolivia", "bosnia and herzegovina", "botswana", "brazil", "brunei", "bulgaria",
    "burkina faso", "burundi", "cambodia", "cameroon", "canada", "cape verde", "central african republic",
    "chad", "chile", "china", "colombia", "comoros", "congo", "costa rica", "cote d'ivoire", "croatia",
    "cuba", "cyprus", "czechia", "democratic republic of congo", "denmark", "djibouti",
    "dominican republic", "ecuador", "egypt", "el salvador", "eritrea", "estonia", "eswatini", "ethiopia",
    "fiji", "finland", "france", "gabon", "gambia", "germany", "ghana", "greece", "guatemala", "guinea",
    "guinea-bissau", "guyana", "haiti", "honduras", "hungary", "iceland", "india", "indonesia", "iran",
    "iraq", "ireland", "israel", "italy", "jamaica", "japan", "jordan", "kazakhstan", "kenya", "kosovo",
    "kuwait", "kyrgyzstan", "laos", "latvia", "lebanon", "lesotho", "liberia", "libya", "liechtenstein",
    "lithuania", "luxembourg", "madagascar", "malawi", "malaysia", "maldives", "mali", "malta",
    "mauritania", "mauritius", "mexico", "moldova", "monaco", "mongolia", "montenegro", "morocco",
    "mozambique", "myanmar", "namibia", "nepal", "netherlands", "new zealand", "nicaragua", "niger",
    "nigeria", "north macedonia", "norway", "oman", "pakistan", "panama", "papua new guinea", "paraguay",
    "peru", "philippines", "poland", "portugal", "qatar", "romania", "russia", "rwanda", "samoa",
    "san marino", "saudi arabia", "senegal", "serbia", "sierra leone", "singapore", "slovakia", "slovenia",
    "somalia", "south africa", "south korea", "south sudan", "spain", "sri lanka", "sudan", "suriname",
    "sweden", "switzerland", "syria", "taiwan", "tajikistan", "tanzania", "thailand", "togo", "tonga",
    "trinidad and tobago", "tunisia", "turkey", "turkmenistan", "uganda", "ukraine", "united arab emirates",
    "united kingdom", "united states", "uruguay", "uzbekistan", "vanuatu", "venezuela", "vietnam", "yemen",
    "zambia", "zimbabwe", "us", "usa", "u.s.", "united states of america", "uk", "great britain", "england",
    "scotland", "méxico", "brasil", "perú", "deutschland", "österreich", "schweiz", "suisse", "italia",
    "españa", "nederland", "sverige", "norge", "danmark", "polska", "eu", "eu/eea", "日本",
})  # fmt: skip


def is_nation(label: str) -> bool:
    """Say whether a label names a nation."""
    return plain(label) in _NATIONS


def stands_among_regions(label: str, labels: Iterable[str]) -> bool:
    """Say whether a label names a nation, while most of the others name none."""
    others = [is_nation(other) for other in labels if other != label]
    return is_nation(label) and 2 * sum(others) < len(others)
