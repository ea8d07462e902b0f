"""The words that files use, in the languages of the larger statistical offices and funds.

A word is listed only if it means the same wherever it is used. Any other is for the user to map.
"""

# ruff: noqa: RUF001

import unicodedata

_WRITTEN_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe", "æ": "ae"})


def without_accents(text: str) -> str:
    """In lower case."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", bare)


def spellings(words: str) -> str:
    """These words as they are, without their accents, and with those written out."""
    words = words.casefold()
    forms = (words, without_accents(words), words.translate(_WRITTEN_OUT))
    return " ".join(dict.fromkeys(" ".join(forms).split()))


# These name a sex even among other words, as in a title or the name of a file.
SEXES_IN_TEXT = {
    "female": spellings(
        "female females women frauen weiblich femmes féminin mujeres femenino mulheres feminino "
        "femmine donne vrouwen kvinder kvinnor kvinner naiset konur kobiety ženy ženske nők femei "
        "naised sievietes moterys kadın γυναίκες женщины 女性 여자"
    ),
    "male": spellings(
        "male males men männer männlich hommes masculin hombres varones masculino homens maschi "
        "uomini mannen mænd män menn miehet karlar mężczyźni muži moški férfiak bărbați mehed "
        "vīrieši vyrai erkek άνδρες мужчины 男性 남자"
    ),
}
# These do so only by themselves. "Man" is an island too.
SEXES_ALONE = {
    "female": spellings(
        "f w k woman girls fem frau femme mujer mulher femmina donna vrouw kvinde kvinna kvinne "
        "nainen kobieta žena nő женский ж 女"
    ),
    "male": spellings(
        "m man boys mann homme hombre varón homem maschio uomo mand mies mężczyzna muž férfi "
        "мужской м 男"
    ),
    "total": spellings(
        "t b total both bothsexes all allsexes persons people combined unisex insgesamt gesamt "
        "zusammen ensemble lesdeuxsexes ambossexos totale totaal mannenenvrouwen ialt totalt "
        "beggekøn beggekjønn bådakönen yhteensä ogółem celkem összesen всего 総数 合計"
    ),
}
TOTALS = spellings(
    "total totals tot sum all allages grandtotal subtotal insgesamt gesamt summe gesamtsumme "
    "zwischensumme ensemble totalgénéral soustotal todaslasedades suma totale totaal subtotaal "
    "ialt alderialt totalt summa yhteensä ogółem razem celkem összesen всего итого 総数 合計"
)

SEX = spellings(
    "sex gender geschlecht sexe sexo sesso geslacht køn kön kjønn sukupuoli płeć pohlaví пол 性別"
)
AGE = spellings(
    "alter vollendetesalter altersgruppe âge groupedâge edad idade età leeftijd alder ålder ikä "
    "wiek věk életkor возраст 年齢"
)
YEAR = spellings("jahr année año anno jaar perioden periodo år vuosi rok év год")
DEATHS = spellings(
    "gestorbene sterbefälle todesfälle décès defunciones muertes óbitos decessi morti overledenen "
    "sterfte døde döda dødsfald kuolleet zgony zemřelí 死亡数"
)
POPULATION = spellings(
    "bevölkerung bevölkerungsstand einwohner población população popolazione bevolking "
    "befolkning folketal folkmängd väestö ludność 人口"
)
Q = spellings(
    "sterbewahrscheinlichkeit quotientdemortalité probabilidaddemuerte probabilitàdimorte "
    "sterftekans dødshyppighed dødssannsynlighet dödsrisk"
)
SURVIVORS = spellings(
    "überlebende survivants supervivientes sopravviventi sobreviventes overlevende kvarlevande"
)
WEEK = spellings(
    "week isoweek weeknumber weekno woche kalenderwoche kw semaine semana "
    "settimana uge vecka uke viikko"
)
MONTH = spellings("month monthofdeath monat mois mes mese maand måned månad kuukausi")
QUARTER = spellings("quarter quartal trimestre kwartaal kvartal")

# Parts of the label of an age, as regular expressions on text without accents.
YEARS_OF_AGE = (
    r"years?( old| of age)?|yrs?\.?|jahre?n?|\bans?\b|anos?\b|ann[io]\b|jaar|(?<![a-z])aa?r\b|"
    r"vuotta|\blat\b|\blet\b|歳"
)
AND_OVER = (
    r"plus|(?:and|or|&|und|oder|et|ou|y|e|en|of|og|och|eller|i)"
    r"(?:over|older|above|more|up|mehr|alter|plus|mas|mais|oltre|piu|ouder|meer|derover|mer|"
    r"aldre|eldre|daruber|wiecej)|以上"
)
UNDER = r"<|under|lessthan|lt|unter|moinsde|moinsd'|menosde|menorde|menoresde|menodi|jongerdan"
INFANTS = spellings("infant infants infancy birth atbirth newborn underone säuglinge säugling")

# The months' names, or their first letters, in the order of the year.
MONTHS = [
    spellings(names).split()
    for names in (
        "january januar janvier enero gennaio januari janeiro jänner",
        "february februar février febrero febbraio februari fevereiro",
        "march märz mars marzo maart mrt marts março mrz",
        "april avril abril aprile",
        "may mai mayo maggio mei maj maio",
        "june juni juin junio giugno junho",
        "july juli juillet julio luglio julho",
        "august août agosto augustus augusti",
        "september septembre septiembre settembre setembro",
        "october oktober octobre octubre ottobre outubro",
        "november novembre noviembre novembro",
        "december dezember décembre diciembre dicembre desember dezembro",
    )
]
